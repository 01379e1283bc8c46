"""A plant learned from its history, as it is stored: plain numbers in JSON, never code."""

from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from pumpwright_adapters.epanet.network import Floats
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.text import read_text

LEARN_AGAIN = "run `pumpwright learn` on the site's history"
_MAX_MB = 20
_HARMONICS = 6
_HALF_STEPS = 2
Matrix = tuple[tuple[float, ...], ...]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Net(_Stored):
    """One hidden layer of tanh units, beside a straight path from inputs to outputs.

    The last row of `straight` and of `hidden` holds the biases.
    """

    straight: Matrix
    hidden: Matrix
    output: Matrix

    @cached_property
    def _arrays(self) -> tuple[Floats, ...]:
        return tuple(np.array(each) for each in (self.straight, self.hidden, self.output))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Net) and self.model_dump() == other.model_dump()  # not the cache

    def __call__(self, inputs: Floats) -> Floats:
        straight, hidden, output = self._arrays
        bent = np.tanh(inputs @ hidden[:-1] + hidden[-1]) @ output
        return np.asarray(inputs @ straight[:-1] + straight[-1] + bent)


class Span(_Stored):
    """The range that the history covered."""

    low: float
    high: float


class SeenPump(Span):
    """Its speeds while running."""

    fills: str
    flow_lps: float  # usual


class SeenTank(Span):
    """Its levels in m."""

    usual_m: float
    area_m2: float = Field(gt=0)
    error_m: float = Field(default=0, ge=0)  # the worst over whole unseen days


class SeenZone(Span):
    """Its demand in L/s."""

    day_lps: tuple[float, ...] = Field(min_length=24, max_length=24)  # by local hour


class Seen(_Stored):
    """What the history covered, which also fixes the order and scale of the networks' inputs."""

    pumps: Mapping[str, SeenPump] = Field(min_length=1)
    tanks: Mapping[str, SeenTank] = Field(min_length=1)
    zones: Mapping[str, SeenZone]  # with no demand meter, the time of day stands in for them
    combinations: tuple[tuple[str, ...], ...]  # of pumps that ran together

    def inputs(self, speed: Floats, level_m: Floats, demand_lps: Floats, hour: ArrayLike) -> Floats:
        """For one case, or for many along a first axis. Levels are held within the range seen."""
        running = 1.0 * (speed > 0)
        if self.zones:
            draw = _scaled(demand_lps, self.zones.values())
        else:
            turns = np.multiply.outer(hour, np.arange(1, _HARMONICS + 1)) * 2 * np.pi / 24
            draw = np.concatenate((np.sin(turns), np.cos(turns)), axis=-1) / 2
        levels = _scaled(level_m, self.tanks.values()).clip(-1, 1)
        speeds = _scaled(speed, self.pumps.values()) * running
        return np.concatenate((running, speeds, levels, draw), axis=-1)


def _scaled(values: Floats, spans: Collection[Span]) -> Floats:
    """From -1 to 1 over each span; 0 for what never varied."""
    middles = [(span.low + span.high) / 2 for span in spans]
    slopes = [2 / (span.high - span.low) if span.high > span.low else 0.0 for span in spans]
    return np.asarray((values - middles) * slopes)


class Step(NamedTuple):
    level_m: Floats  # at its end
    power_kw: Floats
    flow_lps: Floats


class LearnedModel(_Stored):
    format: Literal[1] = 1
    seen: Seen
    rise: Net  # of each tank's level in m/h; fed its own levels back, it is a NARX model
    power: Net  # each running pump's kW, and then each one's L/s

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        seen = self.seen
        sizes = (len(seen.pumps), len(seen.tanks), len(seen.zones))
        speed, level_m, demand_lps = (np.ones((1, size)) for size in sizes)
        inputs = seen.inputs(speed, level_m, demand_lps, np.zeros(1))
        try:
            shapes = self.rise(inputs).shape, self.power(inputs).shape
        except IndexError as error:
            raise ValueError("a network is empty") from error
        if shapes != ((1, sizes[1]), (1, 2 * sizes[0])):
            raise ValueError("the networks do not match the pumps and tanks")
        if not {pump.fills for pump in seen.pumps.values()} <= seen.tanks.keys():
            raise ValueError("a pump fills an unknown tank")
        return self

    @cached_property
    def _combinations(self) -> frozenset[frozenset[str]]:
        return frozenset(map(frozenset, self.seen.combinations))

    def rates(
        self, level_m: Floats, speed: Floats, demand_lps: Floats, hour: float
    ) -> tuple[Floats, Floats, Floats]:
        """Each tank's rise in m/h, and each pump's kW and L/s. `hour` is of the local day."""
        inputs = self.seen.inputs(speed, level_m, demand_lps, hour)
        power_kw, flow_lps = np.maximum(self.power(inputs), 0).reshape(2, -1) * (speed > 0)
        return self.rise(inputs), power_kw, flow_lps

    def step(
        self, level_m: Floats, speed: Floats, demand_lps: Floats, hour: float, hours: float
    ) -> Step:
        """The networks learned from the levels half way through a step, so it finds those first."""
        middle_m = level_m
        for _ in range(_HALF_STEPS):
            rise_m_per_h = self.rise(self.seen.inputs(speed, middle_m, demand_lps, hour))
            middle_m = level_m + rise_m_per_h * hours / 2
        rise_m_per_h, power_kw, flow_lps = self.rates(middle_m, speed, demand_lps, hour)
        return Step(level_m + rise_m_per_h * hours, power_kw, flow_lps)

    def has_seen(self, speed: Floats) -> bool:
        """Whether these pumps have run together."""
        running = (name for name, each in zip(self.seen.pumps, speed, strict=True) if each > 0)
        return frozenset(running) in self._combinations


def read_learned(path: Path) -> LearnedModel:
    try:
        return LearnedModel.model_validate_json(read_text(path, _MAX_MB))
    except ValidationError as error:
        if any(fault["loc"] == ("format",) for fault in error.errors()):
            problem = "a newer Pumpwright wrote it; upgrade, or"
        else:
            problem = f"not a learned model, or a damaged one ({error.errors()[0]['msg']});"
        raise InputError(f"{path}: {problem} {LEARN_AGAIN}") from error
