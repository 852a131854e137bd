"""FaBiSearch: the rank, the binary search and the permutation test, as published."""
