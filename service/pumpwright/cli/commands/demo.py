"""`pumpwright demo`: the daemon against a simulated plant, beside the plant's own controls."""

from pathlib import Path
from typing import Annotated

import typer

from pumpwright.cli.options import JsonOption, parse_key_values
from pumpwright.reporting.terminal import console, print_json
from pumpwright.site.loading import load_site
from pumpwright.site.schema.operation import host_and_port
from pumpwright.site.validation.tariffs import example_tariffs
from pumpwright.studies.demo import DemoOptions, run_demo
from pumpwright.studies.demo_view import print_result, progress_view
from pumpwright.studies.simulation.simulated_site import FieldProtocol
from pumpwright.tariffs.guesses import price_guesses
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.influx.settings import Historian
from pumpwright_adapters.shipped import shipped_path


def command(
    site_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SITE]", help="The site file. The default is the Salvador station."
        ),
    ] = None,
    protocol: Annotated[
        FieldProtocol | None,
        typer.Option(help="The default is the site's own tags, or OPC UA if it has none."),
    ] = None,
    hours: Annotated[int, typer.Option(min=1, max=24 * 366, help="Simulated hours.")] = 24,
    pace: Annotated[
        int,
        typer.Option(min=0, max=3600, help="Real seconds for a simulated hour, to watch the page."),
    ] = 0,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page. Port 0 is any.")
    ] = DemoOptions.listen,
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
    site = load_site(site_file or shipped_path("sites/salvador.toml"))
    try:
        host_and_port(listen)
    except ValueError as error:
        raise InputError(f"--listen {listen}: {error}") from error

    influx = parse_key_values(Historian, "--historian", historian) if historian else None
    options = DemoOptions(hours, protocol, pace, influx, listen)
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
            "baseline_cost": None if example_tariffs(site) else result.baseline_cost,
            "warnings": price_guesses(site),
        }
    )
