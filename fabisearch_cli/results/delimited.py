"""FORWARD: use results/tables.py."""

from fabisearch_cli.results.tables import MISSING, cell, matrix_text, table_text  # FORWARD

__all__ = ["MISSING", "cell", "matrix_text", "table_text"]
