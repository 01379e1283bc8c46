"""`pumpwright init`: a first site file for a model."""

import shlex
import warnings
from pathlib import Path
from typing import Annotated

import typer

import pumpwright
from pumpwright.cli.options import JsonOption, writing
from pumpwright.commissioning.service_values import service_values
from pumpwright.reporting.terminal import console, print_json


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="The EPANET model.")],
    timezone: Annotated[
        str, typer.Option(metavar="TZ", help="The site's time zone, such as Europe/Lisbon.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The file to write. By default MODEL.toml, in this folder.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented site file for a model, and show the service that plans will keep."""
    out = out or Path(f"{model_file.stem}.toml")
    with writing(out), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        site = pumpwright.draft_site(model_file, timezone=timezone, out=out)
    said = [str(each.message) for each in caught if each.category is UserWarning]
    # The draft writes some defaults out, and their source is not that it has done so.
    values = list(service_values(site.edited(tanks={}, planning={"step_minutes": None})))
    if as_json:
        service = [
            {"subject": v.subject, "value": v.value, "source": v.source.value} for v in values
        ]
        print_json({"site_file": str(out), "warnings": said, "service": service})
        return
    console().print("The service that plans will keep:")
    for value in values:
        console().print(f"  {value.subject}: {value.message}", soft_wrap=True)
    for warning in said:
        console(stderr=True).print(f"warning: {warning}", soft_wrap=True)
    console().print(f"Wrote {out}. Next: pumpwright plan {shlex.quote(str(out))}", soft_wrap=True)
