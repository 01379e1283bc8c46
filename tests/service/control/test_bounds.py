import pytest

from pumpwright.control.bounds import Bound, Bounds, Priority, exactly, no_start
from pumpwright.control.inputs import Command

RESTING = no_start("P", Priority.MIN_REST, "resting")
LOW = exactly("P", Priority.LEVEL_GUARD_RUN, "low", 1.0)
EMPTY = exactly("P", Priority.CRITICAL_RUN, "empty", 1.0)
HIGH = exactly("P", Priority.LEVEL_GUARD_STOP, "high", 0.0)
ALWAYS_ON = Bound("P", Priority.MIN_RUN, "always on", low=0.8, delays=True)
PRESSURE = Bound("P", Priority.PRESSURE_GUARD, "pressure", low=0.85)
HELD_OFF = exactly("P", Priority.OPERATOR_STOP, "held", 0.0)


@pytest.mark.parametrize(
    ("planned", "bounds", "value", "cause"),
    [
        (0.9, [], 0.9, "the plan"),
        (0.9, [PRESSURE], 0.9, "the plan"),
        (0.8, [PRESSURE], 0.85, "pressure"),
        (0.0, [RESTING], 0.0, "the plan"),
        (0.0, [RESTING, LOW], 0.0, "resting, before it follows low"),
        (0.0, [RESTING, EMPTY], 1.0, "empty"),
        (0.9, [HIGH, ALWAYS_ON], 0.8, "always on, before it follows high"),
        (0.9, [HIGH, LOW], 1.0, "low"),
        (0.9, [EMPTY, HELD_OFF, ALWAYS_ON], 0.0, "held"),
    ],
)
def test_the_command_is_the_nearest_that_the_higher_priority_allows(planned, bounds, value, cause):
    for order in (bounds, reversed(bounds)):
        assert Bounds(order).nearest("P", Command(planned, "the plan")) == (value, cause)
