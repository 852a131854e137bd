"""Finds change points in arrays. Blocks are 0-based and half-open throughout."""
