"""Provide what the reports of runs and of studies share: style, pages and brain pictures."""
