"""Turns the JSON of a price service into rows."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pumpwright_adapters.tables import keywords
from pumpwright_adapters.tables.detect.cells import Row, is_counted_time, is_date
from pumpwright_adapters.tables.options import TableError

Record = dict[str, str]
_MAX_DEPTH = 8
_SAMPLED_RECORDS = 20


def json_rows(text: str) -> list[Row]:
    """A heading, and a row for each record. Lists of like records, such as two days, are joined."""
    try:
        data = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise TableError(f"not valid JSON ({error.msg}); download it again", error.lineno) from None
    except RecursionError:
        raise TableError("its JSON is nested too deeply to be a table") from None
    alike: dict[frozenset[str], list[tuple[str, list[Record]]]] = defaultdict(list)
    for name, records in _tables(data, "", 0):
        alike[frozenset(records[0])].append((name, records))
    if not alike:
        raise TableError("its JSON holds no list of times and values")
    lists = max(alike.values(), key=lambda each: sum(len(records) for _, records in each))
    shared = _units(data)
    records = [
        {**shared, **record, **({"list": name} if len(lists) > 1 else {})}
        for name, each in lists
        for record in each
    ]
    keys = [key for key in dict.fromkeys(k for each in records for k in each) if key not in shared]
    keys += shared
    return [keys, *([record.get(key, "") for key in keys] for record in records)]


def _tables(node: Any, name: str, depth: int) -> Iterator[tuple[str, list[Record]]]:
    """The innermost lists of records that have times, each with its path."""
    if depth > _MAX_DEPTH or not isinstance(node, dict | list):
        return
    children = node.items() if isinstance(node, dict) else enumerate(node)
    inner = [
        table
        for key, child in children
        if isinstance(child, dict | list)
        for table in _tables(child, f"{name} {key}".strip(), depth + 1)
    ]
    records = _records(node)
    cells = (cell for record in records[:_SAMPLED_RECORDS] for cell in record.values())
    timed = any(is_date(cell) or is_counted_time(cell) for cell in cells)
    if timed and len(records) >= sum(len(each) for _, each in inner):
        yield name, records
    else:
        yield from inner


def _records(node: dict[str, Any] | list[Any]) -> list[Record]:
    if isinstance(node, list):
        pairs = [each for each in node if isinstance(each, list) and len(each) == 2]
        found = [_flat(each) for each in node if isinstance(each, dict)]
        return found or [_flat({"time": time, "value": value}) for time, value in pairs]
    if node and all(is_date(key) or is_counted_time(key) for key in node):
        return [
            _flat({"time": time, **(each if isinstance(each, dict) else {"value": each})})
            for time, each in node.items()
        ]
    arrays = {key: each for key, each in node.items() if isinstance(each, list)}
    longest = max(map(len, arrays.values()), default=0)
    arrays = {key: each for key, each in arrays.items() if len(each) == longest}
    if len(arrays) < 2 or any(isinstance(each[0], dict | list) for each in arrays.values() if each):
        return []
    return [
        _flat(dict(zip(arrays, row, strict=True))) for row in zip(*arrays.values(), strict=True)
    ]


def _flat(record: dict[str, Any]) -> Record:
    """An inner object's keys keep their own names, unless those are taken."""
    flat = {key: _text(each) for key, each in record.items() if not isinstance(each, dict | list)}
    for outer, inner in record.items():
        for key, each in inner.items() if isinstance(inner, dict) else ():
            if not isinstance(each, dict | list):
                flat[f"{outer} {key}" if key in flat else key] = _text(each)
    return flat


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _units(data: Any) -> Record:
    """A unit that the document states once for all its values."""
    items = data.items() if isinstance(data, dict) else ()
    return {k: v for k, v in items if isinstance(v, str) and keywords.is_named(k, keywords.UNIT)}
