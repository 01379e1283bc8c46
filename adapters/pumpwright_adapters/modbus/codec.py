"""Numbers as registers, in any byte order."""

import struct
from collections.abc import Sequence

from pumpwright_adapters.modbus.settings import BIT_TABLES, ByteOrder, ModbusTag


def decode(tag: ModbusTag, words: Sequence[int]) -> float:
    """The raw number in a tag's own registers, or in its coil."""
    if tag.table in BIT_TABLES:
        return bool(words[0])
    ordered = _reordered(words, tag.byte_order)
    if tag.pattern:
        mask, match = tag.pattern
        return ordered[0] & mask == match
    number: float = struct.unpack(f">{tag.scalar}", struct.pack(f">{len(words)}H", *ordered))[0]
    return number


def encode(tag: ModbusTag, raw: float, present: int = 0) -> list[int]:
    """The registers for a number that fits. A bit of a word leaves the rest of `present` alone."""
    if tag.table in BIT_TABLES:
        return [int(raw)]
    if tag.pattern:
        mask, match = _reordered(tag.pattern[:1], tag.byte_order)[0], tag.pattern[1]
        [bits] = _reordered([match if raw else ~match & 0xFFFF], tag.byte_order)
        return [present & ~mask | bits & mask]
    words = struct.unpack(f">{tag.width}H", struct.pack(f">{tag.scalar}", raw))
    return _reordered(words, tag.byte_order)


def _reordered(words: Sequence[int], order: ByteOrder) -> list[int]:
    """Between the wire's order and high byte first. Each order is its own inverse."""
    if order in ("BADC", "DCBA"):
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(words[::-1] if order in ("CDAB", "DCBA") else words)
