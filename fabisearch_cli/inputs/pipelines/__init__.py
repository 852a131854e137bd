"""Each module knows one preprocessing pipeline's file names and conventions."""
