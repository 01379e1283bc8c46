"""The options of every command that reads a user's table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from pydantic import ValidationError

from pumpwright.cli.conventions import console
from pumpwright.site.document import nearest
from pumpwright.site.values import known_timezone
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.tables.options import Hints, TableOptions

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
            raise InputError(f"--layout {setting}: unknown key{nearest(key, Hints.model_fields)}")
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
