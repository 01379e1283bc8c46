"""Options that stand for a table of the site file, given as KEY=VALUE."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from pydantic import ValidationError

from pumpwright.site.document import nearest
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.settings import Settings

Table = TypeVar("Table", bound=Settings)


def table_of(
    kind: type[Table], flag: str, pairs: Sequence[str], base: Mapping[str, object] | None = None
) -> Table:
    """`a.b=1` sets a key of an inner table. A value is never repeated: it may be a secret."""
    keys = dict(base or {})
    for pair in pairs:
        path, equals, value = (part.strip() for part in pair.partition("="))
        key, _, inner = path.partition(".")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE; the keys are {', '.join(kind.model_fields)}")
        if key not in kind.model_fields:
            raise InputError(f"{flag}: unknown key {key}{nearest(key, kind.model_fields)}")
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
