"""The genetic search for where to add valves and boosters.

A design has a slot for each device that may be added, and a slot has two genes: a pipe, or none,
and a head. Every child's heads are trimmed to its zones before it is scored, and it keeps them.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pumpwright.studies.parallel import Workers
from pumpwright.studies.pressure.settings import PlacementSearch
from pumpwright.studies.pressure.trimming import MIN_HEAD_M, Design, Devices, Trimmer
from pumpwright_adapters.units import Floats

_EMPTY = -1
_PATIENCE = 15  # generations
_MOVES = {"place": 0.45, "slide": 0.25, "remove": 0.1, "nudge": 0.2}
_LOOK_AT = 6  # pipes drawn for each new device; the most promising gets it


@dataclass(frozen=True)
class Placement:
    best: Design
    history: tuple[Design, ...]  # the best after each generation
    candidates: int
    simulations: int


class Placer:
    def __init__(self, trimmer: Trimmer, search: PlacementSearch, workers: Workers) -> None:
        self.trimmer, self.search, self.workers = trimmer, search, workers
        self._flows, network = trimmer.flows, trimmer.case.model.network
        self._pipes = list(dict.fromkeys(search.pipes)) or self._flows.one_way_pipes(network)
        self._kinds: list[Literal["valve", "booster"]] = ["valve" for _ in range(search.valves)]
        self._kinds += ["booster" for _ in range(search.boosters)]
        self._places = {name: index for index, name in enumerate(network.junctions)}
        odds = np.sqrt([self._flows.courses[pipe].mean_lps + 1e-6 for pipe in self._pipes])
        self._odds = odds / odds.sum()
        self._rng = np.random.default_rng(search.seed)
        self._known: dict[Devices, Design] = {}
        self._simulations = 0

    def run(self, guess: Devices) -> Placement:
        """The first generation holds the bare network, and as much of the guess as fits."""
        import pygad

        search, history = self.search, []
        founders = [self._genes(()), self._genes(guess)]
        self._designs(np.array(founders))
        while len(founders) < search.population:
            slots = self._genes(()).reshape(-1, 2)
            for slot in self._rng.integers(len(slots), size=len(slots)):
                self._place(slots, slot)
            founders.append(slots.ravel())

        def ended(ga: Any) -> str | None:
            history.append(self._best)
            stale = (
                len(history) > _PATIENCE and history[-1 - _PATIENCE].score < self._best.score + 1e-4
            )
            return "stop" if stale else None

        pygad.GA(
            num_generations=search.generations,
            num_parents_mating=search.population // 2,
            initial_population=np.array(founders),
            fitness_func=lambda ga, batch, indexes: [-each.score for each in self._designs(batch)],
            fitness_batch_size=search.population,
            on_fitness=lambda ga, fitness: self._keep_trimmed(ga.population),
            parent_selection_type="tournament",
            keep_elitism=2,
            crossover_type="uniform",
            mutation_type=lambda children, ga: np.array([self._mutate(each) for each in children]),
            on_generation=ended,
            random_seed=search.seed,
            suppress_warnings=True,
        ).run()
        return Placement(self._prune(), tuple(history), len(self._pipes), self._simulations)

    @property
    def _best(self) -> Design:
        return min(self._known.values(), key=lambda design: design.score)

    def _prune(self) -> Design:
        """Leaves no device that the best design does as well without."""
        while True:
            devices = (best := self._best).devices
            self._designs(np.array([self._genes(tuple(set(devices) - {one})) for one in devices]))
            if self._best is best:
                return best

    def _designs(self, population: Floats) -> list[Design]:
        wanted = [self._devices(genes) for genes in population]
        new = [devices for devices in dict.fromkeys(wanted) if devices not in self._known]
        results = self.workers.map(self.trimmer.trimmed, new)
        for devices, (design, simulations) in zip(new, results, strict=True):
            self._known[devices] = design
            self._known.setdefault(design.devices, design)
            self._simulations += simulations
        return [self._known[devices] for devices in wanted]

    def _keep_trimmed(self, population: Floats) -> None:
        population[:] = [self._genes(design.devices) for design in self._designs(population)]

    def _devices(self, genes: Floats) -> Devices:
        """A pipe takes the first device that names it."""
        devices = {}
        for kind, (pipe, head_m) in zip(self._kinds, genes.reshape(-1, 2).tolist(), strict=True):
            if pipe != _EMPTY and pipe not in devices:
                max_m = self.trimmer.max_head_m if kind == "booster" else np.inf
                head_m = round(min(max(head_m, MIN_HEAD_M), max_m), 2)
                devices[pipe] = self._flows.device(kind, self._pipes[int(pipe)], head_m)
        return tuple(sorted(devices.values()))

    def _genes(self, devices: Devices) -> Floats:
        slots = np.tile([_EMPTY, 10.0], (len(self._kinds), 1))
        for device in sorted(devices):
            free = [
                i for i, k in enumerate(self._kinds) if k == device.kind and slots[i, 0] == _EMPTY
            ]
            if free and device.pipe in self._pipes:
                slots[free[0]] = self._pipes.index(device.pipe), device.head_m
        return slots.ravel()

    def _mutate(self, genes: Floats) -> Floats:
        slots, rng = genes.reshape(-1, 2).copy(), self._rng
        for slot in rng.integers(len(slots), size=rng.choice((1, 1, 2))):
            move = rng.choice(list(_MOVES), p=list(_MOVES.values()))
            if move == "place" or slots[slot, 0] == _EMPTY:
                self._place(slots, slot)
            elif move == "slide":
                slots[slot, 0] = self._beside(int(slots[slot, 0]))
            elif move == "remove":
                slots[slot, 0] = _EMPTY
            else:
                slots[slot, 1] += rng.normal() * 10 ** rng.uniform(-1, 1)
        return slots.ravel()

    def _place(self, slots: Floats, slot: int) -> None:
        """Half of the time where the best design so far shows a need; else anywhere."""
        kind, outcome = self._kinds[slot], self._best.outcome
        count = _LOOK_AT if self._rng.random() < 0.5 else 1
        drawn = self._rng.choice(len(self._pipes), size=count, p=self._odds)

        def promise(pipe: int) -> float:
            zone = [self._places[node] for node in self._flows.zone(self._pipes[pipe])]
            spare_m = -outcome.under_m[zone][self.trimmer.case.bound[zone]]
            if not spare_m.size:
                return -np.inf
            return float(spare_m.min() * spare_m.size if kind == "valve" else -spare_m.mean())

        pipe = max(drawn, key=promise)
        node = self._places[self._flows.courses[self._pipes[pipe]].downstream]
        slots[slot] = pipe, self.trimmer.before.lowest_m[node] if kind == "valve" else 10.0

    def _beside(self, pipe: int) -> int:
        """The next pipe up or down the stream."""
        here = self._flows.courses[self._pipes[pipe]]
        courses = enumerate(self._flows.courses[name] for name in self._pipes)
        near = [
            i for i, c in courses if c.downstream == here.upstream or c.upstream == here.downstream
        ]
        return int(self._rng.choice(near or [pipe]))
