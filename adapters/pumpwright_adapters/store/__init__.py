"""SQLite: the embedded historian and the controller's state."""
