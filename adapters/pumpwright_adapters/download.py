"""Downloads one document, within bounds of size and time."""

import time
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError

from pumpwright_adapters.addresses import is_plain_http_beyond_loopback

_SILENCE_S, _WHOLE_S = 15.0, 60.0
_BLOCK = 2**16


def download(url: str, max_mb: int) -> bytes:
    """Raises OSError, whose text never holds the URL: that may have a secret in it."""
    request = urllib.request.Request(url, headers={"User-Agent": "Pumpwright"})
    deadline_s, body = time.monotonic() + _WHOLE_S, bytearray()
    try:
        with _opener().open(request, timeout=_SILENCE_S) as answer:
            while block := answer.read1(_BLOCK):
                body += block
                if len(body) > max_mb * 2**20:
                    raise OSError(f"the answer is larger than the limit of {max_mb} MB")
                if time.monotonic() > deadline_s:
                    raise OSError(f"the answer took longer than {_WHOLE_S:.0f} s")
            if answer.length:
                raise OSError("the answer was cut short")
    except HTTPError as error:
        error.close()
        raise OSError(f"the server answered with HTTP status {error.code}") from None
    except (HTTPException, ValueError) as error:
        raise OSError(f"no valid exchange with the server ({type(error).__name__})") from None
    except OSError as error:
        raise OSError(str(getattr(error, "reason", error))) from None
    return bytes(body)


class RedirectHandler(urllib.request.HTTPRedirectHandler):
    """A server that redirects commonly repeats the URL's secret in the new one."""

    def redirect_request(self, *arguments: Any, **keys: Any) -> urllib.request.Request | None:
        redirected = super().redirect_request(*arguments, **keys)
        was_protected = not is_plain_http_beyond_loopback(arguments[0].full_url)
        if redirected and was_protected and is_plain_http_beyond_loopback(redirected.full_url):
            raise OSError("the server redirects to plain http, which is not followed")
        return redirected


def _opener() -> urllib.request.OpenerDirector:
    """For HTTP and HTTPS alone, wherever a redirect points."""
    opener = urllib.request.OpenerDirector()
    for handler in (
        urllib.request.ProxyHandler(),
        urllib.request.UnknownHandler(),
        urllib.request.HTTPHandler(),
        urllib.request.HTTPSHandler(),
        urllib.request.HTTPDefaultErrorHandler(),
        RedirectHandler(),
        urllib.request.HTTPErrorProcessor(),
    ):
        opener.add_handler(handler)
    return opener
