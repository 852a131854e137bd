"""The summary, figures and report of a study."""
