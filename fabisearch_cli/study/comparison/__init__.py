"""Comparisons of two conditions or groups: who is compared, and the test of their measures."""
