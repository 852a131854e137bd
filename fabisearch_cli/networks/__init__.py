"""From a segment to its consensus matrix, and from that to a network."""
