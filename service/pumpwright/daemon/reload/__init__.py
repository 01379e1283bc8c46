"""Follows edits of the site file and the overrides file."""
