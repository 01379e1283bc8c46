"""InfluxDB, fed from the local store."""
