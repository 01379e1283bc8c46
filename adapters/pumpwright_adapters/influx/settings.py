"""The `[historian]` table of the site file."""

from pumpwright_adapters.settings import Settings


class Historian(Settings):
    url: str
    """Where InfluxDB listens."""
    database: str | None = None
    """InfluxDB 1.x: the database."""
    org: str | None = None
    """InfluxDB 2 and 3: the organisation."""
    bucket: str | None = None
    """InfluxDB 2 and 3: the bucket."""
    token_env: str | None = None
    """InfluxDB 2 and 3: the environment variable that holds the token."""
