"""`pumpwright status`: what the running daemon is doing, and why."""

import json
from http.client import HTTPException
from typing import Annotated, Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import typer
from pydantic import TypeAdapter

from pumpwright.cli.options import JsonOption, SiteArgument
from pumpwright.reporting.terminal import console, print_json
from pumpwright.site.document import Document
from pumpwright.site.schema.operation import host_and_port, local_url
from pumpwright.site.schema.site_file import SiteFile
from pumpwright.web.status_document import StatusDocument
from pumpwright.web.terminal import describe
from pumpwright_adapters.errors import InputError

TIMEOUT_S = 10
MAX_BYTES = 2**24

ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        envvar="PUMPWRIGHT_LISTEN",
        help="Where the daemon listens, if not where the site file says.",
    ),
]


class NoStatusError(Exception):
    """Why the daemon's status cannot be had."""


def command(site: SiteArgument, listen: ListenOption = None, as_json: JsonOption = False) -> None:
    """Show what the running daemon is doing, and why. Status 1 if it is not scanning."""
    settings = Document.read(site).parse(SiteFile)
    try:
        url = local_url(*host_and_port(listen or settings.web.listen))
    except ValueError as error:
        raise InputError(f"--listen {listen}: {error}") from error
    try:
        document, report = _ask(url, settings.site.name)
    except NoStatusError as error:
        if as_json:
            print_json({"site": settings.site.name, "stale": True, "error": str(error)})
        else:
            console(stderr=True).print(str(error), soft_wrap=True)
        raise typer.Exit(1) from error
    if as_json:
        print_json(document)
    else:
        console().print(describe(report))
    raise typer.Exit(1 if report.stale else 0)


def _ask(url: str, site_name: str) -> tuple[Any, StatusDocument]:
    try:
        # The daemon is beside us: a proxy named in the environment would not find it.
        with build_opener(ProxyHandler({})).open(f"{url}/api/status", timeout=TIMEOUT_S) as answer:
            document = json.loads(answer.read(MAX_BYTES))
        report = TypeAdapter(StatusDocument).validate_python(document)
    except (HTTPError, HTTPException, ValueError) as error:
        if isinstance(error, HTTPError) and error.code == 503:
            raise NoStatusError(f"The daemon at {url} has not finished its first scan") from error
        raise NoStatusError(f"What answers at {url} is not Pumpwright; check web.listen") from error
    except OSError as error:
        raise NoStatusError(f"Nothing answers at {url}; is `pumpwright run` running?") from error
    if report.site != site_name:
        raise NoStatusError(f"The daemon at {url} runs {report.site!r}, not {site_name!r}")
    return document, report
