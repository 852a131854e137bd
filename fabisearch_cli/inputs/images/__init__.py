"""Open runs of voxels or vertices, and average them within parcels."""
