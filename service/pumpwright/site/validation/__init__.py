"""Checks a site file against its model, its tariffs and its connections."""
