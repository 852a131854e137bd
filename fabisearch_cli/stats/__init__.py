"""General statistics, which know nothing of fMRI: designs, permutation tests and corrections."""
