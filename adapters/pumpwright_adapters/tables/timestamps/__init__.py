"""Converts cells to instants in UTC."""
