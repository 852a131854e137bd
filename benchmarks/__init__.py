"""Studies of speed and accuracy. The Makefile runs them; docs/results.md has their figures."""
