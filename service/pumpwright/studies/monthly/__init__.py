"""The manager's report of a month, from the daemon's own records."""
