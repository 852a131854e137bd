"""Read images and tables, with their atlases and confounds, into cleaned ROI time series."""
