"""`pumpwright run`."""

import asyncio
from typing import Annotated

import typer

from pumpwright.cli.options import SiteArgument, StateOption
from pumpwright.daemon.host.logs import LogFormat, configure_logging


def command(
    site: SiteArgument,
    state_dir: StateOption = None,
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
    from pumpwright.daemon.reload.site_files import load
    from pumpwright.daemon.service import serve

    configure_logging(log_format)
    asyncio.run(serve(load(site, state_dir=state_dir), listen))
