"""Give all figures one style and their palettes, and turn them into bytes."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

WIDTH = 9.0
# Paul Tol's and Okabe and Ito's colours, which stay distinct in colour blindness.
ACCEPTED, REJECTED, INK, FAINT = "#D55E00", "#0072B2", "#222222", "#BBBBBB"
GAINED, LOST = "#B2182B", "#2166AC"
# One palette for each kind of thing, so that a state is never taken for an event or a community.
# Events are pale and states dark, since those two share a time axis.
# fmt: off
COMMUNITY_COLOURS = (
    "#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE", "#882255", "#44AA99", "#999933",
    "#AA4499",
)
CLUSTER_COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#6A3D9A",
    "#7F4F24", "#555555",
)
EVENT_COLOURS = (
    "#A9BFD6", "#E3C29B", "#A8CDB4", "#D3B3CF", "#D6D29A", "#E5AFA8", "#9FD0D3", "#BDB8B0",
)
STATE_COLOURS = (
    "#004488", "#C98A00", "#A3294B", "#00796B", "#762A83", "#5C7A1E", "#3D8FD1", "#8C510A",
    "#EE3377", "#37474F",
)
# fmt: on
# More categories than colours differ in shape as well.
MARKERS = ("o", "^", "s", "D")
# Noisy matrices are four times as large in PNG.
WEBP = {"quality": 92, "method": 2}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.hashsalt": "fabisearch",
}
_NO_DATE: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings are global, and a cluster's worker runs several threads.
_one_at_a_time = threading.RLock()


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the project's Matplotlib style, one thread at a time. It is also a decorator."""
    with (
        _one_at_a_time,
        matplotlib.rc_context(matplotlib.rcParamsDefault | _STYLE),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        # On import, nilearn 0.13 advises installing PyQt6 for windows that we never open.
        warnings.filterwarnings("ignore", "You are using the .* backend|Backend changed")
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """Return an empty figure with constrained layout, its size in inches."""
    return Figure((width, height), layout="constrained")


def as_bytes(figure: Figure, kind: str, dpi: int) -> bytes:
    """Render a figure as PNG, SVG or PDF, without a date, so that reruns give the same bytes."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
    return content.getvalue()


def as_uri(figure: Figure) -> str:
    """Render a figure as a data URI."""
    content = io.BytesIO()
    figure.savefig(content, format="webp", dpi=130, pil_kwargs=WEBP)
    return webp_uri(content.getvalue())


def webp_uri(content: bytes) -> str:
    """Return a WebP image as a data URI."""
    return "data:image/webp;base64," + base64.b64encode(content).decode()


def community_colour(index: int) -> str:
    """Return the colour of the community at this index, counted from 0."""
    return COMMUNITY_COLOURS[index % len(COMMUNITY_COLOURS)]


def community_marker(index: int) -> str:
    """Return the marker that tells this community from others of its colour."""
    return MARKERS[index // len(COMMUNITY_COLOURS) % len(MARKERS)]


def cluster_colour(number: int) -> str:
    """Return the colour of a cluster, numbered from 1."""
    return CLUSTER_COLOURS[(number - 1) % len(CLUSTER_COLOURS)]


def cluster_marker(number: int) -> str:
    """Return the marker that tells this cluster from others of its colour."""
    return MARKERS[(number - 1) // len(CLUSTER_COLOURS) % len(MARKERS)]


def event_colour(index: int) -> str:
    """Return the colour of the event type at this index, counted from 0."""
    return EVENT_COLOURS[index % len(EVENT_COLOURS)]


def state_colour(number: int) -> str:
    """Return the colour of a state, numbered from 1."""
    return STATE_COLOURS[(number - 1) % len(STATE_COLOURS)]


def ink_on(background: str) -> str:
    """Return a text colour that is legible on this background."""
    is_dark = np.dot(to_rgb(background), (0.3, 0.59, 0.11)) < 0.5
    return "white" if is_dark else INK


def spread_out(positions: Sequence[float], gap: float, end: float) -> np.ndarray:
    """Return the nearest label positions from 0 to `end` that keep order and lie `gap` apart."""
    from scipy.optimize import isotonic_regression

    steps = min(gap, end / len(positions)) * np.arange(len(positions))
    return np.asarray(isotonic_regression(positions - steps).x.clip(0, end - steps[-1]) + steps)
