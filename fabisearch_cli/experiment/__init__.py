"""Many runs: YAML files, BIDS folders, simulation studies, and where they execute."""
