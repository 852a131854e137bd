"""Output names, safe writing, and reading results back."""
