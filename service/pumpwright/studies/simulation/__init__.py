"""Connects the controller to a simulated plant, and totals the result."""
