"""A plant learned from its history, as it is stored: plain numbers in JSON, never code."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.text import read_text
from pumpwright_adapters.units import Floats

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


class Range(_Stored):
    """The range that the history covered."""

    low: float
    high: float


class PumpCoverage(Range):
    """Its speeds while running."""

    fills: str
    flow_lps: float  # usual


class TankCoverage(Range):
    """Its levels in m."""

    usual_m: float
    area_m2: float = Field(gt=0)
    error_m: float = Field(default=0, ge=0)  # the worst over whole unseen days


class ZoneCoverage(Range):
    """Its demand in L/s."""

    day_lps: tuple[float, ...] = Field(min_length=24, max_length=24)  # by local hour


class Coverage(_Stored):
    """What the history covered, which also fixes the order and scale of the networks' inputs."""

    pumps: Mapping[str, PumpCoverage] = Field(min_length=1)
    tanks: Mapping[str, TankCoverage] = Field(min_length=1)
    zones: Mapping[str, ZoneCoverage]  # with no demand meter, the time of day is the input instead
    combinations: tuple[tuple[str, ...], ...]  # of pumps that ran together


class LearnedFile(_Stored):
    format: Literal[1] = 1
    seen: Coverage
    rise: Net  # of each tank's level in m/h; fed its own levels back, it is a NARX model
    power: Net  # each running pump's kW, and then each one's L/s


def network_inputs(
    coverage: Coverage, speed: Floats, level_m: Floats, demand_lps: Floats, hour: ArrayLike
) -> Floats:
    """For one case, or for many along a first axis. Levels are clipped to the range covered."""
    running = 1.0 * (speed > 0)
    if coverage.zones:
        draw = _normalise(demand_lps, coverage.zones.values())
    else:
        turns = np.multiply.outer(hour, np.arange(1, _HARMONICS + 1)) * 2 * np.pi / 24
        draw = np.concatenate((np.sin(turns), np.cos(turns)), axis=-1) / 2
    levels = _normalise(level_m, coverage.tanks.values()).clip(-1, 1)
    speeds = _normalise(speed, coverage.pumps.values()) * running
    return np.concatenate((running, speeds, levels, draw), axis=-1)


def _evaluate(weights: Sequence[Floats], inputs: Floats) -> Floats:
    straight, hidden, output = weights
    nonlinear = np.tanh(inputs @ hidden[:-1] + hidden[-1]) @ output
    return np.asarray(inputs @ straight[:-1] + straight[-1] + nonlinear)


def _normalise(values: Floats, spans: Collection[Range]) -> Floats:
    """From -1 to 1 over each span; 0 for what never varied."""
    middles = [(span.low + span.high) / 2 for span in spans]
    slopes = [2 / (span.high - span.low) if span.high > span.low else 0.0 for span in spans]
    return np.asarray((values - middles) * slopes)


class LearnedStep(NamedTuple):
    level_m: Floats  # at its end
    power_kw: Floats
    flow_lps: Floats


class LearnedModel:
    """Evaluates the networks of a file. Raises ValueError if its parts do not fit together."""

    def __init__(self, file: LearnedFile) -> None:
        self.file, self.coverage = file, file.seen
        self._rise, self._power = (
            [np.array(each) for each in (net.straight, net.hidden, net.output)]
            for net in (file.rise, file.power)
        )
        self._combinations = frozenset(map(frozenset, file.seen.combinations))
        pumps, tanks, zones = (
            np.ones((1, len(each))) for each in (file.seen.pumps, file.seen.tanks, file.seen.zones)
        )
        inputs = network_inputs(file.seen, pumps, tanks, zones, np.zeros(1))
        try:
            shapes = _evaluate(self._rise, inputs).shape, _evaluate(self._power, inputs).shape
        except IndexError as error:
            raise ValueError("a network is empty") from error
        if shapes != (tanks.shape, (1, 2 * pumps.size)):
            raise ValueError("the networks do not match the pumps and tanks")
        if not {pump.fills for pump in file.seen.pumps.values()} <= file.seen.tanks.keys():
            raise ValueError("a pump fills an unknown tank")

    def rates(
        self, level_m: Floats, speed: Floats, demand_lps: Floats, hour: float
    ) -> tuple[Floats, Floats, Floats]:
        """Each tank's rise in m/h, and each pump's kW and L/s. `hour` is of the local day.

        Levels and speeds are of one case, or of many along a first axis.
        """
        cases = speed.shape[:-1]
        demand_lps = np.full((*cases, len(demand_lps)), demand_lps)
        inputs = network_inputs(self.coverage, speed, level_m, demand_lps, np.full(cases, hour))
        outputs = np.maximum(_evaluate(self._power, inputs), 0).reshape(*cases, 2, -1)
        power_kw, flow_lps = outputs.swapaxes(0, -2) * (speed > 0)
        return _evaluate(self._rise, inputs), power_kw, flow_lps

    def step(
        self, level_m: Floats, speed: Floats, demand_lps: Floats, hour: float, hours: float
    ) -> LearnedStep:
        """The networks learned from the levels half way through a step, so it finds those first."""
        middle_m = level_m
        for _ in range(_HALF_STEPS):
            inputs = network_inputs(self.coverage, speed, middle_m, demand_lps, hour)
            rise_m_per_h = _evaluate(self._rise, inputs)
            middle_m = level_m + rise_m_per_h * hours / 2
        rise_m_per_h, power_kw, flow_lps = self.rates(middle_m, speed, demand_lps, hour)
        return LearnedStep(level_m + rise_m_per_h * hours, power_kw, flow_lps)

    def has_seen(self, speed: Sequence[float]) -> bool:
        """Whether these pumps have run together."""
        running = (name for name, each in zip(self.coverage.pumps, speed, strict=True) if each > 0)
        return frozenset(running) in self._combinations


def read_learned(path: Path) -> LearnedModel:
    try:
        return LearnedModel(LearnedFile.model_validate_json(read_text(path, _MAX_MB)))
    except ValueError as error:
        faults = error.errors() if isinstance(error, ValidationError) else []
        problem = (
            f"not a learned model, or a damaged one ({faults[0]['msg'] if faults else error});"
        )
        if any(fault["loc"] == ("format",) for fault in faults):
            problem = "a newer Pumpwright wrote it; upgrade, or"
        raise InputError(f"{path}: {problem} {LEARN_AGAIN}") from error
