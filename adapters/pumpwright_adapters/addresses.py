"""Network addresses in the site file, and why one cannot be reached."""

import os
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        """Judged from the text alone: a name that merely resolves to this machine is not."""
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def address_of(url: str, default_port: int) -> Address:
    """Raises ValueError, which never quotes the URL: it may hold a password."""
    if "@" in url:
        raise ValueError("url must not hold a user or password")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        host, port = "", None
    if not host or port == 0 or " " in host:
        raise ValueError("url needs a host, and a port from 1 to 65535, as in ://10.0.0.5:502")
    return Address(host, port or default_port)


def cause(error: Exception) -> str:
    """A failure in the system's own few words, such as "Connection refused"."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and getattr(error, "winerror", None):
        return error.strerror or str(error)  # Windows has its own codes, and its own words for them
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0)
    return str(error) or type(error).__name__
