"""Merges tags into as few read requests as the protocol allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from pumpwright_adapters.modbus.settings import BIT_TABLES, ModbusTag, Table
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
    def table(self) -> Table:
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
