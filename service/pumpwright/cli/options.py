"""Arguments and output that every command shares."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar
from zoneinfo import ZoneInfo

import typer
from pydantic import ValidationError

from pumpwright.calibration.data.history import History
from pumpwright.reporting.terminal import console
from pumpwright.site.schema.values import known_timezone
from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError, list_names, suggest_name
from pumpwright_adapters.settings import Settings
from pumpwright_adapters.tables.options import Hints, TableOptions

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", min=1, max=256, help="Processes to use. The default is one per core."),
]
DaskOption = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Use the Dask cluster with this scheduler."),
]
T = TypeVar("T", bound=Settings)
if TYPE_CHECKING:
    from pumpwright_adapters.tables.series import Table

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="TZ", help="The zone of times that state none, such as Europe/Rome."
    ),
]
LayoutOption = Annotated[
    list[str] | None,
    typer.Option(
        "--layout",
        metavar="KEY=VALUE",
        help="Settles what the file leaves in doubt, when a message asks for it. Keys: "
        + ", ".join(Hints.model_fields)
        + ".",
    ),
]
if TYPE_CHECKING:
    from pumpwright.calibration.data.history import History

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
StateOption = Annotated[
    Path | None,
    typer.Option(envvar="PUMPWRIGHT_STATE_DIR", help="In place of the site's control.state_dir."),
]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write a file that the user named into bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from error


def parse_key_values(
    kind: type[T], flag: str, pairs: Sequence[str], base: Mapping[str, object] | None = None
) -> T:
    """`a.b=1` sets a key of an inner table. A value is never repeated: it may be a secret."""
    keys = dict(base or {})
    for pair in pairs:
        path, equals, value = (part.strip() for part in pair.partition("="))
        key, _, inner = path.partition(".")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE; the keys are {', '.join(kind.model_fields)}")
        if key not in kind.model_fields:
            raise InputError(f"{flag}: unknown key {key}{suggest_name(key, kind.model_fields)}")
        so_far = keys.get(key)
        keys[key] = (
            {**(so_far if isinstance(so_far, dict) else {}), inner: value} if inner else value
        )
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        if fault["type"] == "missing":
            raise InputError(f"{flag}: add {flag} {place}=...") from None
        problem = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{flag} {place}".strip() + f": {problem}") from None


def table_options(timezone: str | None, layout: list[str] | None) -> TableOptions:
    """Raises InputError if either option is wrong."""
    try:
        zone = ZoneInfo(known_timezone(timezone)) if timezone else None
    except ValueError as error:
        raise InputError(f"--timezone {timezone}: {error}") from error
    given = {}
    for setting in layout or ():
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--layout {setting}: write KEY=VALUE, such as dates=dmy")
        if key not in Hints.model_fields:
            raise InputError(
                f"--layout {setting}: unknown key{suggest_name(key, Hints.model_fields)}"
            )
        given[key] = value
    try:
        return TableOptions(zone, Hints.model_validate(given))
    except ValidationError as error:
        fault = error.errors()[0]
        problem = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"--layout {fault['loc'][0]}={fault['input']}: {problem}") from error


def read_user_table(path: Path, timezone: str | None, layout: list[str] | None) -> "Table":
    """Reads the table, and tells the user on standard error what was assumed or left out."""
    from pumpwright_adapters.tables.reader import read_table

    table = read_table(path, table_options(timezone, layout))
    for note in table.notes:
        console(stderr=True).print(f"{path}: {note}", soft_wrap=True)
    return table


def read_history(
    site: Site, path: Path, column: list[str] | None, timezone: str | None, layout: list[str] | None
) -> "History":
    """Names, on standard error, the columns that it has no use for."""
    from pumpwright.calibration.data.columns import history_of, match_columns

    mapping = {}
    for pair in column or ():
        signal, equals, heading = (part.strip() for part in pair.partition("="))
        if not equals or signal in mapping:
            raise InputError(f"--column {pair}: write each signal once, as tanks.T1.level=LT101")
        mapping[signal] = heading
    table = read_user_table(path, timezone or site.settings.site.timezone, layout)
    columns = match_columns(site, table, mapping)
    if unused := [repr(n) for n, series in table.series.items() if series not in columns.values()]:
        names = list_names(unused)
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
