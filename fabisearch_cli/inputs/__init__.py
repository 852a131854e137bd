"""Images, CIFTI files and tables, with their atlases and confounds, read into one series type."""
