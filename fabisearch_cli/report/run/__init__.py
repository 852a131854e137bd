"""Summarise one run in the terminal, in figures and in its report."""
