"""Arguments and output that every command shares."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from pumpwright_adapters.errors import InputError

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so that names from users' files stay text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write a file that the user named into bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from error
