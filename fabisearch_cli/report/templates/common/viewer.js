// A 2D canvas rather than WebGL, which remote desktops and cluster nodes often lack.
(() => {
  const data = JSON.parse(document.getElementById("viewer-data").textContent);
  const [select, canvas, status, legend] = document.getElementById("viewer").children;
  const context = canvas.getContext("2d");
  const hint = status.textContent;
  const CENTRE = [0, -17, 12];
  const SYMBOLS = { o: "●", "^": "▲", s: "■", D: "◆" };
  const hidden = new Set();
  const network = () => data.networks[select.selectedIndex];
  let turn = -1.1, tilt = 0.4, nodes = [], dragging = null, waiting = false;

  // To screen position and nearness.
  function projector(width, height) {
    const scale = Math.min(width, 1.1 * height) / 200;
    const [ct, st, cp, sp] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    return (point) => {
      const [x, y, z] = point.map((value, axis) => value - CENTRE[axis]);
      const away = x * st + y * ct;
      return [width / 2 + scale * (x * ct - y * st), height / 2 - scale * (z * cp + away * sp), scale * (z * sp - away * cp)];
    };
  }

  // Faces seen edge-on are darkest, which outlines the cortex like glass.
  function drawCortex(project) {
    for (const { vertices, faces } of data.cortex) {
      const points = vertices.map(project);
      for (const face of faces) {
        const [a, b, c] = face.map((vertex) => points[vertex]);
        const u = b.map((value, axis) => value - a[axis]), v = c.map((value, axis) => value - a[axis]);
        const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
        context.globalAlpha = 0.006 + 0.09 * (1 - Math.abs(normal[2]) / (Math.hypot(...normal) || 1)) ** 2;
        context.beginPath();
        for (const [x, y] of [a, b, c]) context.lineTo(x, y);
        context.fill();
      }
    }
  }

  function drawNode({ x, y, radius, kind, roi }) {
    const corners = { "^": 3, s: 4, D: 4 }[kind.marker] ?? 20;
    context.beginPath();
    for (let corner = 0; corner < corners; corner++) {
      const angle = (2 * Math.PI * (corner + (kind.marker === "s" ? 0.5 : 0))) / corners;
      const reach = corners < 5 ? 1.3 * radius : radius;
      context.lineTo(x + reach * Math.sin(angle), y - reach * Math.cos(angle));
    }
    context.closePath();
    context.fillStyle = kind.colour;
    context.fill();
    context.stroke();
    context.fillStyle = "#222";
    if (data.showNames) context.fillText(data.names[roi], x + radius + 2, y);
  }

  function draw() {
    waiting = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    context.scale(devicePixelRatio, devicePixelRatio);
    const project = projector(width, height), points = data.points.map(project);
    const { pairs, colours, kinds, sizes } = network();
    const unit = Math.min(width, height) / 230;
    nodes = kinds.filter((kind) => !hidden.has(kind.key)).flatMap((kind) => kind.members.map((roi) => {
      const [x, y, near] = points[roi];
      return { x, y, near, kind, roi, radius: unit * (1.1 + 1.3 * sizes[roi]) };
    })).sort((a, b) => a.near - b.near);
    const shown = new Set(nodes.map((node) => node.roi));
    const edges = [...pairs.entries()].filter(([, pair]) => pair.every((roi) => shown.has(roi)));

    context.fillStyle = "#345";
    drawCortex(project);
    context.lineWidth = 1.4;
    context.globalAlpha = Math.min(0.8, Math.max(0.1, 9 / Math.sqrt(edges.length + 1)));
    for (const [number, pair] of edges) {
      context.strokeStyle = colours[number];
      context.beginPath();
      for (const roi of pair) context.lineTo(points[roi][0], points[roi][1]);
      context.stroke();
    }
    context.globalAlpha = 1;
    context.strokeStyle = "#333";
    context.lineWidth = 0.5;
    context.font = "11px sans-serif";
    nodes.forEach(drawNode);
    context.font = "bold 14px sans-serif";
    for (const [letter, point] of [["L", [-84, -17, 12]], ["R", [84, -17, 12]], ["A", [0, 78, 12]], ["P", [0, -112, 12]]]) {
      const [x, y] = project(point);
      context.fillText(letter, x - 5, y + 5);
    }
  }

  function rotate(right, down) {
    turn += right;
    tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, tilt + down));
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  canvas.onpointerdown = (event) => { dragging = event; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { dragging = null; };
  canvas.onpointermove = (event) => {
    if (dragging) {
      rotate((event.clientX - dragging.clientX) / 120, (event.clientY - dragging.clientY) / 120);
      dragging = event;
      return;
    }
    const node = nodes.findLast(({ x, y, radius }) => Math.hypot(x - event.offsetX, y - event.offsetY) < radius + 2);
    const { degrees } = network();
    const facts = node ? [data.names[node.roi], node.kind.name, degrees && `degree ${degrees[node.roi]}`] : [hint];
    status.textContent = facts.filter(Boolean).join("; ");
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
    if (step) { event.preventDefault(); rotate(...step); }
  };

  function legendButton(kind) {
    const button = document.createElement("button"), symbol = document.createElement("span");
    symbol.textContent = SYMBOLS[kind.marker] + " ";
    symbol.style.color = kind.colour;
    button.append(symbol, kind.name);
    button.setAttribute("aria-pressed", !hidden.has(kind.key));
    button.onclick = () => {
      if (!hidden.delete(kind.key)) hidden.add(kind.key);
      button.setAttribute("aria-pressed", !hidden.has(kind.key));
      draw();
    };
    return button;
  }

  for (const { title } of data.networks) select.add(new Option(title));
  select.onchange = () => {
    legend.replaceChildren(...network().kinds.filter((kind) => kind.name).map(legendButton));
    draw();
  };
  window.onresize = draw;
  select.onchange();
})();
