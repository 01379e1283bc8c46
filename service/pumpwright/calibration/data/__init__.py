"""Prepares a recorded history for a fit."""
