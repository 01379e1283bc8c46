"""`pumpwright plan`: one plan, offline."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.cli.options import JsonOption, SiteArgument, writing
from pumpwright.planning.plan import plan_document
from pumpwright.planning.planner import make_plan
from pumpwright.planning.request import PlanRequest, horizon_edges
from pumpwright.reporting.plan_text import print_plan
from pumpwright.reporting.terminal import console, print_json
from pumpwright.site.loading import load_site
from pumpwright.site.schema.planning import Method
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import load_tariffs
from pumpwright_adapters.errors import InputError

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def command(
    site_file: SiteArgument,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The start, such as 2027-01-04T06:00, in site time unless it has an offset. "
            "Default: the model's time zero, today.",
        ),
    ] = None,
    method: Annotated[Method | None, typer.Option(help="In place of the site's.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Answer within this many seconds.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the plan: .png, .svg or .pdf.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Plan the horizon from the model's initial levels. Status 1 if a limit cannot be met."""
    if time_limit is not None and not 0 < time_limit < float("inf"):
        raise InputError(f"--time-limit {time_limit}: give a number of seconds above 0")
    if plot and (plot.suffix.lower() not in _PLOT_SUFFIXES or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot}: name a .png, .svg or .pdf file in a folder that exists")
    site = load_site(site_file)
    edges = horizon_edges(site, _start(site, at))
    tariffs = load_tariffs(site)
    for note in tariffs.notes:
        console(stderr=True).print(note)
    prices = tariffs.prices(edges)
    plan = make_plan(PlanRequest(site, edges, prices, {}, method=method, time_limit_s=time_limit))
    if as_json:
        print_json(plan_document(site, plan))
    else:
        print_plan(console(), site, plan)
    if plot:
        from pumpwright.reporting.plan_plot import draw  # matplotlib is slow to import

        with writing(plot):
            draw(site, plan).savefig(plot, dpi=110)
    raise typer.Exit(0 if plan.feasible else 1)


def _start(site: Site, text: str | None) -> datetime:
    if text is None:
        return site.time_zero(datetime.now(site.timezone).date())
    try:
        moment = datetime.fromisoformat(text).replace(microsecond=0)
    except ValueError as error:
        raise InputError(f"--at {text}: write a time such as 2027-01-04T06:00") from error
    if not 1970 < moment.year < 2200:
        raise InputError(f"--at {text}: the year must be between 1970 and 2200")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=site.timezone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            problem = "the clocks change then, so that time comes twice or never"
            raise InputError(f"--at {text}: {problem}; add an offset, such as {moment:%z}")
    return moment.astimezone(UTC)
