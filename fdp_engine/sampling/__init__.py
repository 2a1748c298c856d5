"""Turns outputs as they come into independent rows in random order, which is what `inference` assumes.

- `source` offers two arrays, and `mechanism` a live mechanism, to the methods in the same way.
- `arrangement` decides how the rows are shuffled, and `shuffling` does it.
- `probe`, `serial`, `repeats` and `replay` look for signs that the runs are not independent.
"""
