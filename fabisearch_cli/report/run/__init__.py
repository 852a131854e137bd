"""The summary, figures and report of one run."""
