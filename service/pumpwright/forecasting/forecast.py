"""What a forecaster hands to the planner."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Forecast:
    """Hourly means from `start`; in L/s for a zone. The band holds 80% of outcomes."""

    start: datetime
    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    def first(self, hours: int) -> "Forecast":
        return Forecast(self.start, self.mean[:hours], self.low[:hours], self.high[:hours])
