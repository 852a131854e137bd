"""What is known about each pipeline's names and habits, one file for each."""
