"""Which pumps must, and which must not, run together."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter

from pumpwright.site.schema.equipment import PumpSettings


@dataclass(frozen=True)
class Interlocks:
    """The site's `requires` and `excludes`, with all that follows from them. Both have every pump.

    A pump requires what its required pumps require, and excludes what they exclude.
    """

    requires: Mapping[str, frozenset[str]]  # a pump comes after those that it requires
    excludes: Mapping[str, frozenset[str]]

    @classmethod
    def of(cls, pumps: Mapping[str, PumpSettings]) -> "Interlocks":
        """Raises graphlib.CycleError if pumps require each other."""
        requires: dict[str, frozenset[str]] = {}
        for name in TopologicalSorter({n: p.requires for n, p in pumps.items()}).static_order():
            direct = pumps[name].requires
            requires[name] = frozenset(direct).union(*(requires[each] for each in direct))
        needs = {name: required | {name} for name, required in requires.items()}
        excludes: dict[str, set[str]] = {name: set() for name in pumps}
        for first, second in ((n, other) for n, p in pumps.items() for other in p.excludes):
            for a, b in ((first, second), (second, first)):
                for name in (each for each in pumps if a in needs[each]):
                    excludes[name].update(each for each in pumps if b in needs[each])
        return cls(requires, {name: frozenset(others) for name, others in excludes.items()})

    def partners(self, link: str) -> frozenset[str]:
        """The pumps that share an interlock with this link."""
        dependants = (name for name, required in self.requires.items() if link in required)
        return frozenset(dependants).union(self.requires.get(link, ()), self.excludes.get(link, ()))
