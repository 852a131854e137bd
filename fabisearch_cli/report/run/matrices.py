"""Prepare the report's heat maps, which the browser lays out far faster than Matplotlib would."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, to_hex
from matplotlib.image import imsave

from fabisearch_cli.analysis.network import Network
from fabisearch_cli.networks.changes import Change, Coupling
from fabisearch_cli.report.common.drawing import WEBP, webp_uri

_PIXELS = 400
_LEAST_DIFFERENCE_LIMIT = 0.3
_GRADIENT_STOPS = 11


@dataclass(frozen=True)
class ColourScale:
    """Map the values from `low` to `high` to one of Matplotlib's colour maps."""

    name: str
    low: float
    high: float

    def colour(self, value: float) -> str:
        """Return a value's colour as #RRGGBB."""
        return to_hex(self._colours((value - self.low) / (self.high - self.low)))

    @property
    def stops(self) -> list[str]:
        """Return evenly spaced colours, for a colour bar."""
        return [self.colour(value) for value in np.linspace(self.low, self.high, _GRADIENT_STOPS)]

    @cached_property
    def _colours(self) -> Colormap:
        return matplotlib.colormaps[self.name]


def consensus_scale(networks: Sequence[Network]) -> ColourScale:
    """Return one scale for all segments. In a published consensus few pairs come near 1."""
    pairs = np.triu_indices(len(networks[0].names), 1)
    highest = max(np.nanpercentile(network.consensus[pairs], 99) for network in networks)
    return ColourScale("magma_r", 0, max(math.ceil(10 * highest) / 10, 0.1))


def consensus_image(network: Network, clusters: np.ndarray, scale: ColourScale) -> str:
    """Return the consensus as a data URI, ordered by cluster with the most central ROIs first."""
    central = np.where(clusters[:, None] == clusters, network.consensus, 0).sum(axis=1)
    rows = np.lexsort((-central, clusters))[np.sum(clusters == 0) :]
    # Whole pixels for each ROI, so that a browser does not blur a small matrix.
    rows = rows.repeat(max(_PIXELS // len(rows), 1))[:: max(len(rows) // _PIXELS, 1)]
    content, shown = io.BytesIO(), network.consensus[np.ix_(rows, rows)]
    imsave(content, shown, scale.low, scale.high, scale.name, "webp", "upper", pil_kwargs=WEBP)
    return webp_uri(content.getvalue())


def difference_scale(changes: Sequence[Change]) -> ColourScale:
    """Return one scale for the changes in connectivity at all change points of a run."""
    largest = [abs(change.couplings[0].difference) for change in changes if change.couplings]
    limit = math.ceil(10 * max([_LEAST_DIFFERENCE_LIMIT, *largest])) / 10
    return ColourScale("RdBu_r", -limit, limit)


def lower_triangle(change: Change) -> list[list[Coupling | None]]:
    """Arrange the pairs in rows by community; a community of one ROI has no pair with itself."""
    by_pair = {(c.community_a, c.community_b): c for c in change.couplings}
    names = change.communities
    return [[by_pair.get((a, b)) for a in names[: n + 1]] for n, b in enumerate(names)]
