"""NIfTI and CIFTI runs, averaged within parcels."""
