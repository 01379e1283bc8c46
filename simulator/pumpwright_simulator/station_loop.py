"""A PLC's own flow or pressure loop. It stages pumps in order, and runs them at one speed."""

from collections.abc import Callable, Mapping

from pumpwright_simulator.plant_spec import PumpSpec

_DEADBAND = 0.02  # of the setpoint: within it, no pump is started or stopped
_BISECTIONS = 10


def follow_setpoint(
    pumps: Mapping[str, PumpSpec],
    running: int,
    setpoint: float,
    measure: Callable[[Mapping[str, float]], float],
) -> dict[str, float]:
    """The speeds at which the loop settles. `running` pumps run now."""

    def speeds(count: int, share: float) -> dict[str, float]:
        return {
            name: (pump.min_speed + share * (pump.max_speed - pump.min_speed)) * (index < count)
            for index, (name, pump) in enumerate(pumps.items())
        }

    def settled(count: int) -> tuple[float, dict[str, float]]:
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = measure(speeds(count, middle)) < setpoint
            low, high = (middle, high) if is_short else (low, middle)
        return abs(measure(speeds(count, high)) / setpoint - 1), speeds(count, high)

    if setpoint <= 0 or not pumps:
        return speeds(0, 0.0)
    tried = []
    for count in sorted(range(1, len(pumps) + 1), key=lambda count: count != running):
        tried.append(settled(count))
        if tried[-1][0] <= _DEADBAND:
            break
    return min(tried, key=lambda each: each[0])[1]
