"""Shared change points of a study's conditions, and the times at which two sides differ."""
