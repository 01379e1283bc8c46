"""Converts cells to numbers, labels and units."""
