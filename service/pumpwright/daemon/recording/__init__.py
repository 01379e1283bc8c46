"""What the daemon stores: its state, events and measurements."""
