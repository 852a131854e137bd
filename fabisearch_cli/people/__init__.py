"""What the study's tables say of its people, matched to the runs."""
