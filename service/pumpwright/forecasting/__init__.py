"""From history to the next day's demand, with a band."""
