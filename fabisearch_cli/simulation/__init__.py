"""Synthetic data with known changes, and the scores that the paper reports on them."""
