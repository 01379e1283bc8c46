"""`pumpwright demo`: the daemon against a simulated plant, beside the plant's own controls."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated, cast

import typer
from pydantic import ValidationError

from pumpwright.cli.conventions import JsonOption, console, print_json
from pumpwright.cli.demo_view import print_result, progress_view
from pumpwright.site.loading import load_site
from pumpwright.site.web import host_and_port
from pumpwright.studies.demo import Options, run_demo
from pumpwright.studies.rigging import Protocol
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.influx.settings import Historian
from pumpwright_adapters.shipped import shipped


class ProtocolName(StrEnum):
    OPCUA = "opcua"
    MODBUS = "modbus"


def command(
    site_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SITE]", help="The site file. The default is the Salvador station."
        ),
    ] = None,
    protocol: Annotated[
        ProtocolName | None,
        typer.Option(help="The default is the site's own tags, or OPC UA if it has none."),
    ] = None,
    hours: Annotated[int, typer.Option(min=1, max=24 * 366, help="Simulated hours.")] = 24,
    pace: Annotated[
        int,
        typer.Option(min=0, max=3600, help="Real seconds for a simulated hour, to watch the page."),
    ] = 0,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page. Port 0 is any.")
    ] = Options.listen,
    historian: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="Log to InfluxDB. Repeat it for each key of the historian table: url, database.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the daemon against a simulated plant on a fast clock. No real plant is contacted."""
    site = load_site(site_file or shipped("sites/salvador.toml"))
    try:
        host_and_port(listen)
    except ValueError as error:
        raise InputError(f"--listen {listen}: {error}") from error
    name = cast("Protocol | None", protocol and protocol.value)
    options = Options(hours, name, pace, _historian(historian), listen)
    logging.getLogger().addHandler(logging.NullHandler())  # alarms are shown, in simulated time
    with progress_view(console(stderr=True), options) as show:
        result = run_demo(site, options, show)
    if result.historian_fault:
        console(stderr=True).print(f"Not everything reached InfluxDB: {result.historian_fault}")
    if not as_json:
        print_result(console(), site, hours, result)
        return
    print_json(
        {
            "hours": hours,
            "plans": result.plans,
            "setpoints_written": result.setpoints_written,
            "violations": len(result.controlled.violations),
            "cost": result.controlled.cost,
            "baseline_cost": result.baseline_cost,
        }
    )


def _historian(pairs: list[str] | None) -> Historian | None:
    if not pairs:
        return None
    example = "--historian url=http://127.0.0.1:8086 --historian database=pumpwright"
    if not all("=" in pair for pair in pairs):
        raise InputError(f"--historian takes KEY=VALUE, such as {example}")
    try:
        return Historian.model_validate(dict(pair.split("=", 1) for pair in pairs))
    except ValidationError as error:
        first = error.errors()[0]
        problem = ": ".join((*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")))
        raise InputError(f"--historian: {problem}; for example, {example}") from None
