"""Detects change points by spectral clustering, the comparator of Ondrus et al."""
