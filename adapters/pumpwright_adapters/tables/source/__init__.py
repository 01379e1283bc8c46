"""Gets rows of text from a CSV or xlsx file."""
