"""Reads every tag once. For an implausible value, it tries nearby addresses and byte orders."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

from pumpwright.model.signal_ranges import signal_ranges
from pumpwright.site.site import Site
from pumpwright_adapters.client import PlantClient
from pumpwright_adapters.modbus.profiles import DriveTag
from pumpwright_adapters.modbus.settings import BIT_TABLES, ByteOrder, ModbusTag
from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.signals import QUANTITIES, Quality, Quantity, Reading, Signal

_VANISHING = 1e-6  # a float with its bytes in the wrong order is often tiny, and so in range
_MANUALS_FIRST = {"coil": 1, "discrete": 10001, "input": 30001, "holding": 40001}
_OTHER_TABLE = {"coil": "discrete", "discrete": "coil", "input": "holding", "holding": "input"}


@dataclass(frozen=True)
class Alternative:
    change: str  # as it would be written in the tag
    raw: float | None
    value: float
    plausible: bool


@dataclass(frozen=True)
class TagResult:
    signal: Signal
    reading: Reading
    problem: str | None
    alternatives: tuple[Alternative, ...] = ()


async def check_tags(site: Site, connection: str) -> list[TagResult]:
    """The tags of one connection. Raises InputError if a secret or certificate is lacking."""
    tags = {signal: tag for signal, tag in site.tags.items() if tag.via == connection}
    readings = await _read(site, tags)
    results = [TagResult(s, readings[s], _problem(site, s, readings[s])) for s in tags]
    trials = {
        (result.signal, change): variant
        for result in results
        if result.problem and result.reading.quality is not Quality.NO_ANSWER
        for change, variant in _variants(tags[result.signal])
    }
    stand_ins = {key: key[0]._replace(id=f"{key[0].id} {key[1]}") for key in trials}
    found = await _read(site, {stand_ins[key]: variant for key, variant in trials.items()})

    def alternatives(signal: Signal) -> Iterator[Alternative]:
        for (owner, change), stand_in in stand_ins.items():
            reading = found[stand_in]
            if owner == signal and reading.value is not None:
                plausible = _problem(site, signal, reading) is None
                yield Alternative(change, reading.raw, reading.value, plausible)

    return [replace(each, alternatives=tuple(alternatives(each.signal))) for each in results]


async def _read(site: Site, tags: Mapping[Signal, AnyTag]) -> Mapping[Signal, Reading]:
    file = site.settings
    async with PlantClient(
        file.connections, tags, file.control.state_dir, make_certificate=False
    ) as link:
        return await link.read()


def _problem(site: Site, signal: Signal, reading: Reading) -> str | None:
    if reading.value is None:
        return reading.detail or str(reading.quality)
    quantity = QUANTITIES[signal.name]
    if quantity is Quantity.STATE:
        is_state = reading.raw in (0, 1, -1, 0xFFFF)
        return None if is_state else "not 0 or 1; is it one bit of this word?"
    if 0 < abs(reading.raw or 0) < _VANISHING:
        return "too small to be a measurement"
    if quantity is Quantity.LEVEL and reading.raw == 0:
        return "exactly zero, as an unused register is"
    low, high = signal_ranges(site, signal).typical
    return None if low <= reading.value <= high else f"outside {low:.4g} to {high:.4g}"


def _variants(tag: AnyTag) -> Iterator[tuple[str, ModbusTag]]:
    if not isinstance(tag, ModbusTag) or isinstance(tag, DriveTag):
        return
    changes: list[tuple[str, str | int]] = []
    if tag.table not in BIT_TABLES:
        orders = get_args(ByteOrder) if tag.width > 1 else ("ABCD", "BADC")
        changes += [("byte_order", order) for order in orders if order != tag.byte_order]
    addresses = (tag.address - 1, tag.address + 1, tag.address - _MANUALS_FIRST[tag.table])
    changes += [("address", address) for address in dict.fromkeys(addresses)]
    changes.append(("table", _OTHER_TABLE[tag.table]))
    for key, value in changes:
        with suppress(ValueError):  # an address off the end of the table
            variant = ModbusTag.model_validate({**tag.model_dump(), key: value})
            yield f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}", variant
