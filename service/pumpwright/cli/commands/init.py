"""`pumpwright init`: a first site file for a model."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from pumpwright.cli.options import JsonOption, writing
from pumpwright.commissioning.draft import draft_site
from pumpwright.reporting.terminal import console, print_json
from pumpwright.site.schema.values import known_timezone
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.errors import InputError


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="The EPANET model.")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write. By default MODEL.toml, in this folder.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="The site's, such as Europe/Lisbon.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented site file for a model, and say what the model lacks."""
    try:
        timezone = known_timezone(timezone) if timezone else None
    except ValueError as error:
        raise InputError(f"--timezone {timezone}: {error}") from error
    model = read_model(model_file)
    if not model.network.pumps:
        raise InputError(f"{model_file}: the model has no pump to schedule; add its [PUMPS]")
    out = out or Path(f"{model_file.stem}.toml")
    draft = draft_site(model, _path_from(out, model_file), model_file.stem, timezone)
    with writing(out):
        try:
            with out.open("x", encoding="utf-8") as file:
                file.write(draft.text)
        except FileExistsError:
            raise InputError(f"{out}: it exists, and is kept; name another with --out") from None
    if as_json:
        print_json({"site_file": str(out), "warnings": draft.warnings})
        return
    for warning in draft.warnings:
        console(stderr=True).print(f"warning: {warning}", soft_wrap=True)
    console().print(f"Wrote {out}. Next: pumpwright plan {shlex.quote(str(out))}", soft_wrap=True)


def _path_from(site_file: Path, model_file: Path) -> str:
    """Relative where the two are near, so that they can be moved together."""
    model = model_file.resolve()
    relative = Path(os.path.relpath(model, site_file.resolve().parent))
    return (model if relative.parts.count("..") > 1 else relative).as_posix()
