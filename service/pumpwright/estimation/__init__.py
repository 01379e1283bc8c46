"""State estimation: from one scan of readings to the state of the plant."""
