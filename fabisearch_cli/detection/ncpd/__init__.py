"""Network change point detection by spectral clustering, the comparator of the paper."""
