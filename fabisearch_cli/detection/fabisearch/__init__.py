"""Runs FaBiSearch as published: the rank, the binary search and the permutation test."""
