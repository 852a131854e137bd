"""Set the size and type of a study's figures, which are made for a journal's page."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure, SubFigure

from fabisearch_cli.report.common.drawing import drawing, new_figure

WIDTH = 180 / 25.4  # two columns, in inches
SMALL = 6.5
TITLE_INCHES, LETTER_INCHES = 0.24, 0.056
GREY = "#777777"
SIDE_COLOURS = (
    "#7B3294",
    "#008837",
    "#C98A00",
    "#0072B2",
    "#A3294B",
    "#37474F",
    "#3D8FD1",
    "#8C510A",
)
THRESHOLD: dict[str, Any] = {"color": GREY, "lw": 0.8, "ls": (0, (4, 2))}
_SCREEN_DPI = 200
_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.linewidth": 0.6,
    "axes.titlepad": 4,
    "xtick.labelsize": SMALL,
    "ytick.labelsize": SMALL,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "legend.fontsize": SMALL,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.h_pad": 0.025,
    "figure.constrained_layout.hspace": 0,
    "pdf.fonttype": 42,  # TrueType, which stays text in Illustrator and Inkscape
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Apply the style of a study's figures, for drawing and for saving. It is also a decorator."""
    with drawing(), matplotlib.rc_context(_STYLE):
        yield


def titled_parts(parts: Sequence[tuple[str, float]]) -> tuple[Figure, list[SubFigure]]:
    """Stack parts of these titles and heights in inches. Several get the letters A, B and so on."""
    heights = [height + TITLE_INCHES for _, height in parts]
    figure = new_figure(sum(heights), WIDTH)
    stacked = list(
        figure.subfigures(len(parts), squeeze=False, height_ratios=heights, hspace=0.04)[:, 0]
    )
    for number, (part, (title, _)) in enumerate(zip(stacked, parts, strict=True)):
        letter = f"{chr(ord('A') + number)}   " * (len(parts) > 1)
        part.suptitle(letter + title, x=0.008, ha="left", fontsize=8.5, fontweight="bold")
    return figure, stacked


def screen_uri(figure: Figure) -> str:
    """Render a figure for the page, as a WebP data URI that is sharp on a dense screen."""
    content = io.BytesIO()
    figure.savefig(content, format="webp", dpi=_SCREEN_DPI, pil_kwargs={"quality": 90, "method": 2})
    return f"data:image/webp;base64,{base64.b64encode(content.getvalue()).decode()}"
