"""Synthetic data with known changes, and the scores that Ondrus et al. report on them."""
