"""Takes one run from its cleaned series to findings and warnings."""
