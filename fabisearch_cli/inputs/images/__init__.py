"""Runs of voxels or vertices, averaged within parcels."""
