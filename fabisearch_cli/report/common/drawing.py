"""What all figures share: style, colours, and turning them into bytes."""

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
PALETTE = (
    "#CC6677",
    "#332288",
    "#DDCC77",
    "#117733",
    "#88CCEE",
    "#882255",
    "#44AA99",
    "#999933",
    "#AA4499",
)
# More categories than colours differ in shape as well.
MARKERS = ("o", "^", "s", "D")
_LONGEST_LABEL = 24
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
    """Also a decorator."""
    with (
        _one_at_a_time,
        matplotlib.rc_context(matplotlib.rcParamsDefault | _STYLE),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure((width, height), layout="constrained")


def as_bytes(figure: Figure, kind: str, dpi: int) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
    return content.getvalue()


def as_uri(figure: Figure) -> str:
    """WebP, because noisy matrices are four times as large in PNG."""
    content = io.BytesIO()
    figure.savefig(content, format="webp", dpi=130, pil_kwargs={"quality": 92, "method": 2})
    return "data:image/webp;base64," + base64.b64encode(content.getvalue()).decode()


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def ink_on(background: str) -> str:
    is_dark = np.dot(to_rgb(background), (0.3, 0.59, 0.11)) < 0.5
    return "white" if is_dark else INK


def marker(number: int) -> str:
    return MARKERS[number // len(PALETTE) % len(MARKERS)]


def short(text: str, most: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def community_label(name: str) -> str:
    """Gordon's atlas calls its leftover parcels "None", which in a sentence reads as a fault."""
    return "unassigned" if name == "None" else name


def spread_out(positions: Sequence[float], gap: float, end: float) -> np.ndarray:
    """The nearest positions between 0 and `end` that keep their order and lie `gap` apart."""
    from scipy.optimize import isotonic_regression

    steps = min(gap, end / len(positions)) * np.arange(len(positions))
    return np.asarray(isotonic_regression(positions - steps).x.clip(0, end - steps[-1]) + steps)
