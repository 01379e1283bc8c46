"""Sets a damaged store aside, whole, and begins a new one."""

import glob
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.database import Database, open_database

_MAX_KEPT = 10  # a failing disk must not be filled with them


def set_aside_files(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{glob.escape(path.name)}.damaged-[0-9]"))


def replace_file(path: Path) -> Database:
    """The new file has the saved state that can still be read. Raises InputError."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in range(_MAX_KEPT))
    if (aside := next((each for each in names if not each.exists()), None)) is None:
        raise InputError(f"{path}: damaged {_MAX_KEPT} times; check the disk, and move them away")
    documents = _readable_state(path)
    try:
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    except OSError as error:
        raise InputError(f"{path}: damaged, and it cannot be set aside ({error})") from error
    database = open_database(path)
    with database.transaction() as connection:
        connection.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", documents)
    return database


def _readable_state(path: Path) -> list[tuple[str, str]]:
    documents: list[tuple[str, str]] = []
    address = f"{path.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as connection:
        for name, document in connection.execute("SELECT name, document FROM state"):
            documents.append((str(name), str(document)))
    return documents
