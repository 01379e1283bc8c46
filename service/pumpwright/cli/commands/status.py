"""`pumpwright status`: what the running daemon is doing, and why."""

import typer

from pumpwright.cli.options import JsonOption, ListenOption, SiteArgument
from pumpwright.reporting.terminal import console, print_json
from pumpwright.site.document import Document
from pumpwright.site.schema.site_file import SiteFile
from pumpwright.web.client import DaemonClient, NoStatusError
from pumpwright.web.terminal import describe


def command(site: SiteArgument, listen: ListenOption = None, as_json: JsonOption = False) -> None:
    """Show what the running daemon is doing, and why. Status 1 if it is not scanning."""
    settings = Document.read(site).parse(SiteFile)
    try:
        document, report = DaemonClient(settings, listen).status()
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
