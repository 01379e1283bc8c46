"""The `[web]` table of the site file."""

import re

from pydantic import field_validator

from pumpwright_adapters.settings import Settings


def host_and_port(listen: str) -> tuple[str, int]:
    """Raises ValueError unless this is `host:port`, with an IPv6 host in brackets."""
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", listen, re.ASCII)
    if not found or int(found[3]) > 65535:
        raise ValueError('write an address and a port, such as "127.0.0.1:8080"')
    return found[1] or found[2], int(found[3])


def local_url(host: str, port: int) -> str:
    """Where a program on this machine finds the page."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Web(Settings):
    """The status page."""

    listen: str = "127.0.0.1:8080"
    """The address and port that it is served on. It is read-only, and has no login."""

    @field_validator("listen")
    @classmethod
    def _an_address(cls, listen: str) -> str:
        host_and_port(listen)
        return listen
