"""The types that all layers share: ROIs, time, series, remarks, and whose a run is."""
