"""What is known of one tank's level, and how a doubt begins and ends."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from pumpwright.estimation.tank_filter import TankFilter, forget_outflow
from pumpwright.estimation.transmitter import LevelFault, Transmitter
from pumpwright.model.config import TankConfig

AGREE_SHARE = 0.05  # of the tank's height: calibration, waves, and a switch's hysteresis


@dataclass(frozen=True)
class LevelEstimate:
    filter: TankFilter
    transmitters: Mapping[str, Transmitter] = field(default_factory=dict)  # by their keys
    pending_m: float = 0.0  # an innovation that the filter has not taken yet
    taken_m: float = 0.0  # the last reading that it took
    taken_s: float = 0.0
    cut_m: float = 0.0  # since then: see `TankInterval.cut_mps`
    offset_m: float = 0.0  # the level by the other explanation of a doubt, less `level_m`
    uncertainty_m: float = 0.0  # the error that the level is likely to stay within
    fault: LevelFault | None = None
    fault_s: float | None = None  # since when there has been some fault
    switches: Mapping[str, bool] = field(default_factory=dict)  # by their keys
    contradicted_s: float | None = None  # since when a switch has disagreed
    unbalanced_s: float = 0.0  # when the mass balance last failed, or could not be checked

    @property
    def level_m(self) -> float:
        return self.filter.level_m + self.pending_m

    @property
    def measured(self) -> bool:
        return self.fault is None

    @property
    def lead(self) -> str | None:
        """The transmitter whose reports correct the filter: a sound one, or else a doubted one."""
        live = [key for key, each in self.transmitters.items() if each.is_live]
        return min(live, key=lambda key: bool(self.transmitters[key].doubt), default=None)

    @property
    def span_m(self) -> tuple[float, float]:
        """The lowest and highest that the level may be. The guards protect both."""
        low_m, high_m = sorted((self.level_m, self.level_m + self.offset_m))
        return low_m - self.uncertainty_m, high_m + self.uncertainty_m

    def agrees(self, tank: TankConfig, difference_m: float) -> bool:
        return abs(difference_m) <= AGREE_SHARE * tank.height_m + self.uncertainty_m


@dataclass(frozen=True)
class TankInterval:
    """The time since the last scan, as one tank saw it."""

    seconds: float
    rise_mps: float  # by the model and the flow meters
    error_mps: float  # the standard deviation of that
    is_accurate: bool = False  # the model is good enough to doubt a transmitter by
    rivals_mps: Mapping[str, float] = field(default_factory=dict)  # the extra rise under each
    outvoted: Collection[str] = ()  # the instruments that the tanks have ruled out
    change_mps: float = 0.0  # of the rise, at some unknown moment since the last scan
    cut_mps: float = 0.0  # the rise that a sudden fall of the pumps' metered flow has taken away
    excess_mps: float = 0.0  # metered demand beyond the forecast: all may come from this tank
    lone_outflow_mps: float = 0.0  # what no explanation, and no other tank, accounts for


def doubted(estimate: LevelEstimate, high_m: float, fault: LevelFault) -> LevelEstimate:
    """Takes the live transmitters to read higher, by `high_m`, than was thought."""
    transmitters = {
        key: replace(each, offset_m=each.offset_m + high_m, doubt=fault) if each.is_live else each
        for key, each in estimate.transmitters.items()
    }
    filter = replace(estimate.filter, level_m=estimate.level_m - high_m)
    return replace(estimate, filter=filter, transmitters=transmitters, pending_m=0.0)


def believed(estimate: LevelEstimate, key: str, now_s: float) -> LevelEstimate:
    """Starts the filter afresh, at this transmitter's reading."""
    lead = replace(estimate.transmitters[key], offset_m=0.0, drift_m=0.0, doubt=None)
    moved_m = lead.reading_m - estimate.level_m
    transmitters = {
        name: replace(each, offset_m=each.offset_m - moved_m) if each.is_live else each
        for name, each in estimate.transmitters.items()
    }
    filter = forget_outflow(TankFilter(lead.reading_m, error_mps=estimate.filter.error_mps))
    estimate = replace(estimate, filter=filter, transmitters=transmitters | {key: lead})
    return replace(estimate, pending_m=0.0, taken_m=lead.reading_m, taken_s=now_s, cut_m=0.0)
