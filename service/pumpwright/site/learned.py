"""A plant learned from its history, as it is stored: plain numbers in JSON, never code."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from pumpwright_adapters.epanet.network import Floats
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.text import read_text

LEARN_AGAIN = "run `pumpwright learn` on the site's history"
_MAX_MB = 20
_HARMONICS = 4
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

    def __call__(self, inputs: Floats) -> Floats:
        straight, hidden, output = (np.array(m) for m in (self.straight, self.hidden, self.output))
        bent = np.tanh(inputs @ hidden[:-1] + hidden[-1]) @ output
        return np.asarray(inputs @ straight[:-1] + straight[-1] + bent)


class Span(_Stored):
    """The range that the history covered."""

    low: float
    high: float

    def scaled(self, values: Floats) -> Floats:
        """From -1 to 1 over the range; 0 if it never varied."""
        half = (self.high - self.low) / 2
        return (values - self.low - half) / half if half > 0 else np.zeros_like(values)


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

    def inputs(self, speed: Floats, level_m: Floats, demand_lps: Floats, hour: Floats) -> Floats:
        """Each argument has a row per case. Levels are held within the range seen."""
        columns = [1.0 * (each > 0) for each in speed.T]
        pumps = zip(self.pumps.values(), speed.T, strict=True)
        columns += [pump.scaled(each) * (each > 0) for pump, each in pumps]
        tanks = zip(self.tanks.values(), level_m.T, strict=True)
        columns += [np.clip(tank.scaled(each), -1, 1) for tank, each in tanks]
        zones = zip(self.zones.values(), demand_lps.T, strict=True)
        columns += [zone.scaled(each) for zone, each in zones]
        if not self.zones:
            turns = [2 * np.pi * hour / 24 * k for k in range(1, _HARMONICS + 1)]
            columns += [wave(turn) / 2 for turn in turns for wave in (np.sin, np.cos)]
        return np.array(columns).T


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
