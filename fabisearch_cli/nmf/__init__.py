"""Fits non-negative matrix factorisations, and chooses their rank."""
