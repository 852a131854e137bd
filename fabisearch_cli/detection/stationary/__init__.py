"""Evidence against a stationary null. It is `scan`, and it judges the other methods too."""
