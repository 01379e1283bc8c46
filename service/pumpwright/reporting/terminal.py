"""Output to the terminal."""

import json
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def print_table(out: Console, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is of labels, and the rest are of numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    out.print(table)


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so that names from users' files stay text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def printable(words: str) -> str:
    """Control characters in a user's text must not reach the terminal."""
    return "".join(c if c.isprintable() else " " for c in words)
