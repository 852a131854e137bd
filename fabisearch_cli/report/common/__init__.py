"""What the reports of runs and of studies both use: style, pages and brain pictures."""
