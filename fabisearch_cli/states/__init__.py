"""Connectivity states that recur across subjects; docs/methods/states.md has the method."""
