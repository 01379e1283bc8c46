"""Prepares demand histories and weather for the forecast."""
