"""One tank's estimator alone, as tables of scans. Nothing is simulated."""

import math
from datetime import UTC, datetime

from pumpwright.estimation.level_estimate import TankInterval
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.tank_level import estimate_level
from pumpwright.model.config import TankConfig
from pumpwright_adapters.signals import Signal

LEVEL = Signal("tanks", "T", "level")
TANK = TankConfig(
    name="T",
    level=LEVEL,
    floor_m=0.0,
    roof_m=4.5,
    area_m2=150.0,
    initial_m=2.0,
    limits_m=(1.0, 4.3),
    has_altitude_valve=False,
    reserve_m=-math.inf,
    max_rate_mps=0.5 / 3600,
    suppliers=frozenset({"P"}),
    transmitters=(LEVEL,),
    switches=(),
    report_s=900.0,
)


class TankScans:
    """Scans are a minute apart. Rates are in m/h, and `error` is the model's standard deviation."""

    def __init__(self, error=0.06):
        self.error, self.minute, self.estimate = error, 0, None
        self.reset_s = -math.inf

    def run(self, minutes, reading, rise=0.0):
        """`reading` is in m, None, or a function of the minutes from now. `rise` is the model's."""
        for minute in range(minutes):
            self.minute += 1
            values = {LEVEL: reading(minute) if callable(reading) else reading}
            values = {} if reading is None else values
            snapshot = Snapshot(datetime.now(UTC), 60.0 * self.minute, {}, values, {}, {})
            lone_mps = self.estimate.filter.unexplained_mps if self.estimate else 0.0
            interval = TankInterval(
                60.0, rise / 3600, self.error / 3600, is_accurate=True, lone_outflow_mps=lone_mps
            )
            self.estimate = estimate_level(TANK, self.estimate, snapshot, interval, self.reset_s)
        return self

    @property
    def fault(self):
        return self.estimate.fault


def moving(first_m, m_per_h, noise_m=0.005):
    """A reading that changes at every scan."""
    return lambda minute: first_m + m_per_h * minute / 60 + noise_m * (-1) ** minute
