"""Summaries, figures and HTML pages."""
