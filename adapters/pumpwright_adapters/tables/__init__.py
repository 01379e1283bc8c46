"""Users' CSV and xlsx files."""
