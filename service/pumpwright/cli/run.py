"""`pumpwright run`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.cli.conventions import SiteArgument
from pumpwright.daemon.logs import LogFormat, configure_logging


def command(
    site: SiteArgument,
    state_dir: Annotated[
        Path | None,
        typer.Option(envvar="PUMPWRIGHT_STATE_DIR", help="In place of control.state_dir."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            envvar="PUMPWRIGHT_LISTEN", metavar="HOST:PORT", help="In place of web.listen."
        ),
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="PUMPWRIGHT_LOG_FORMAT", help="How the log is written.")
    ] = "text",
) -> None:
    """Run the plant, or in advisory mode watch it, until stopped."""
    from pumpwright.daemon.service import serve
    from pumpwright.daemon.site_files import load

    configure_logging(log_format)
    asyncio.run(serve(load(site), state_dir, listen))
