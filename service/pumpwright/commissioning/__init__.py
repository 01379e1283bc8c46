"""Drafts a site file, and checks that a site is ready to run."""
