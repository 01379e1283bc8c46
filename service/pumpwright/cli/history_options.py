"""The options of the commands that read a plant's history."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpwright.cli.conventions import console
from pumpwright.cli.table_options import read_user_table
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError

if TYPE_CHECKING:
    from pumpwright.calibration.history import History

HISTORY = typer.Option(
    "--history", metavar="FILE", help="CSV or xlsx, with columns such as tanks.ID.level."
)
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="SIGNAL=COLUMN", help="Takes a signal from a column of another name."
    ),
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a report with plots.")
]
_MOST_LISTED = 10


def read_history(
    site: Site, path: Path, column: list[str] | None, timezone: str | None, layout: list[str] | None
) -> "History":
    """Names, on standard error, the columns that it has no use for."""
    from pumpwright.calibration.columns import history_of, match_columns

    mapping = {}
    for pair in column or ():
        signal, equals, heading = (part.strip() for part in pair.partition("="))
        if not equals or signal in mapping:
            raise InputError(f"--column {pair}: write each signal once, as tanks.T1.level=LT101")
        mapping[signal] = heading
    table = read_user_table(path, timezone or site.settings.site.timezone, layout)
    columns = match_columns(site, table, mapping)
    if unused := [repr(n) for n, series in table.series.items() if series not in columns.values()]:
        names = ", ".join(unused[:_MOST_LISTED]) + ", ..." * (len(unused) > _MOST_LISTED)
        note = f"{path}: no signal of the site is named {names}; --column SIGNAL=COLUMN maps one"
        console(stderr=True).print(note, soft_wrap=True)
    return history_of(table, columns)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuses, before any work, an output that has no folder or would replace another file used."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written; name a file in a folder that exists")
        if any(_same(path, other) for other in taken):
            raise InputError(f"{path}: this command uses that file already; choose another name")
        taken.append(path)


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
