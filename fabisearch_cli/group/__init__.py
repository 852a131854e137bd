"""Analyses across finished runs."""
