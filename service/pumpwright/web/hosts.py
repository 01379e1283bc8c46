"""Answers only to the page's own names, against DNS rebinding.

A web site can point a name of its own at this machine, and so have a visitor's browser read the
page. That request still carries the site's name. It cannot carry a bare IP address.
"""

import socket
from collections.abc import Collection
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_REFUSAL = "This page does not answer to that name. Add it to web.host_names in the site file.\n"


def only_own_hosts(app: ASGIApp, names: Collection[str]) -> ASGIApp:
    """`names` count beside any IP address, `localhost` and this machine's name."""
    own = {name.lower().rstrip(".") for name in (*names, "localhost", socket.gethostname())}

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        host = Headers(scope=scope).get("host")  # a probe may send none, but no browser does
        if host is None or _is_own(host, own):
            await app(scope, receive, send)
        else:
            await PlainTextResponse(_REFUSAL, 421)(scope, receive, send)

    return wrapped


def _is_own(host: str, names: Collection[str]) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
        return name in names or bool(ip_address(name))
    except ValueError:
        return False
