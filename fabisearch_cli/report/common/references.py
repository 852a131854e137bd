"""FORWARD."""

from fabisearch_cli.report.common.methods_sentences import cited_in

__all__ = ["cited_in"]  # FORWARD
