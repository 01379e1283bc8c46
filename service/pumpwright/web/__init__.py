"""The read-only status page, JSON, health and metrics."""
