"""The tables and keys of the site file."""
