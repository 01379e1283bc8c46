"""Finds the header and the purpose of each column."""
