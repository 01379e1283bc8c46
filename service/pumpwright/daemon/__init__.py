"""Wiring: the scan loop, scheduled jobs and the planner process."""
