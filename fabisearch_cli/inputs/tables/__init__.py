"""Read tables of numbers, in the dialects that people save them in."""
