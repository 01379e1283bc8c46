"""Linearises the plant around a simulated schedule, as a linear program."""
