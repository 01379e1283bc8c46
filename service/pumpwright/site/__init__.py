"""The site file and the overrides file: schema, loading, messages."""
