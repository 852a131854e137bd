"""A rank read from the singular values, for methods that fit no NMF in their search."""

import numpy as np
from scipy.fft import dct

from fabisearch_cli.runtime.streams import stream

_SURROGATES = 3


def quick_rank(series: np.ndarray, highest: int, seed: int) -> int:
    """The components that beat unrelated ROIs of the same spectra, and one for the shift.

    Flipping signs of each ROI's cosine components on their own keeps its autocorrelation, which
    alone would make some singular values large.
    """
    components = dct((series - series.mean(axis=0)) / series.std(axis=0), axis=0, norm="ortho")
    random = stream(seed, "quick rank")
    by_chance = np.max(
        [_power(components * random.choice([-1, 1], components.shape)) for _ in range(_SURROGATES)],
        axis=0,
    )
    n_real = int(np.cumprod(_power(components) > by_chance).sum())
    return int(np.clip(n_real + 1, 2, highest))


def _power(matrix: np.ndarray) -> np.ndarray:
    gram = matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix
    return np.asarray(np.linalg.eigvalsh(gram)[::-1])
