"""Make simulated noise resemble preprocessed fMRI."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from fabisearch_cli.inputs.cleaning import IMAGE_BAND_HZ

DEFAULT_TR = 2.0


def band_passed(values: np.ndarray, tr: float = DEFAULT_TR, padding: str = "even") -> np.ndarray:
    """Apply the 4th-order Butterworth filter of Ondrus et al.; odd padding has SciPy's length."""
    sections = butter(4, IMAGE_BAND_HZ, "bandpass", fs=1 / tr, output="sos")
    length = len(values) - 1 if padding == "even" else None
    return np.asarray(sosfiltfilt(sections, values, axis=0, padtype=padding, padlen=length))
