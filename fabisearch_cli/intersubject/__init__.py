"""Change points that subjects share, tested on their pooled series with subjects as the unit."""
