"""The `[web]` table of the site file."""

from pumpwright_adapters.settings import Settings


class Web(Settings):
    """The status page."""

    listen: str = "127.0.0.1:8080"
    """The address and port that it is served on."""
