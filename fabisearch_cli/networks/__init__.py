"""Estimate each segment's network, and test what differs between adjacent segments."""
