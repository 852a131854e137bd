"""Tests against stationary surrogate data, for `--method scan` and for the other methods."""
