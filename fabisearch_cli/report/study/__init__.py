"""Present a study: its summary, figures, methods section and report."""
