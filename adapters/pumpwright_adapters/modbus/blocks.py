"""Merges tags into as few read requests as the protocol allows."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from pumpwright_adapters.modbus.settings import BIT_TABLES, ByteOrder, ModbusTag, RegisterTable
from pumpwright_adapters.signals import Signal

MAX_REGISTERS = 125
MAX_BITS = 2000
MAX_GAP = 10  # on a serial line, ten unwanted registers cost about as much as another request

Member = tuple[Signal, ModbusTag]


@dataclass(frozen=True)
class Block:
    """Tags of one table of one device, by address."""

    members: tuple[Member, ...]

    @property
    def table(self) -> RegisterTable:
        return self.members[0][1].table

    @property
    def address(self) -> int:
        return self.members[0][1].address

    @cached_property
    def count(self) -> int:
        return max(tag.address + tag.width for _, tag in self.members) - self.address

    def halves(self) -> tuple["Block", "Block"]:
        """For a block that the device refuses: cut at the widest gap, or else in the middle."""
        tags = [tag for _, tag in self.members]

        def merit(cut: int) -> tuple[int, float]:
            gap = tags[cut].address - tags[cut - 1].address - tags[cut - 1].width
            return gap, -abs(cut - len(tags) / 2)

        cut = max(range(1, len(tags)), key=merit)
        return Block(self.members[:cut]), Block(self.members[cut:])


def merge(tags: Mapping[Signal, ModbusTag]) -> list[Block]:
    """The blocks that cover the tags of one device. No tag is cut in two."""
    runs: list[list[Member]] = []
    end = 0
    for signal, tag in sorted(tags.items(), key=lambda item: (item[1].table, item[1].address)):
        first = runs[-1][0][1] if runs else None
        longest = MAX_BITS if tag.table in BIT_TABLES else MAX_REGISTERS
        if (
            first is None
            or first.table != tag.table
            or tag.address - end > MAX_GAP
            or tag.address + tag.width - first.address > longest
        ):
            runs.append([])
            end = 0
        runs[-1].append((signal, tag))
        end = max(end, tag.address + tag.width)
    return [Block(tuple(run)) for run in runs]


def decode(tag: ModbusTag, words: Sequence[int]) -> float:
    """The raw number in a tag's own registers, or in its coil."""
    if tag.table in BIT_TABLES:
        return bool(words[0])
    ordered = _reorder(words, tag.byte_order)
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
        mask, match = _reorder(tag.pattern[:1], tag.byte_order)[0], tag.pattern[1]
        [bits] = _reorder([match if raw else ~match & 0xFFFF], tag.byte_order)
        return [present & ~mask | bits & mask]
    words = struct.unpack(f">{tag.width}H", struct.pack(f">{tag.scalar}", raw))
    return _reorder(words, tag.byte_order)


def _reorder(words: Sequence[int], order: ByteOrder) -> list[int]:
    """Between the wire's order and high byte first. Each order is its own inverse."""
    if order in ("BADC", "DCBA"):
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(words[::-1] if order in ("CDAB", "DCBA") else words)
