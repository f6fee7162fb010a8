"""Floors that keep a division or a logarithm finite, and that are far below any value that data can have."""

TINY = 1e-300  # near the smallest normal double, 2.2e-308
TINY_ROOT = 1e-150  # for a standard deviation, whose square is then TINY
