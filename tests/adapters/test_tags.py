import pytest

from pumpwright_adapters.signals import Quantity
from pumpwright_adapters.tags import Tag

LEVEL, FLOW, POWER = Quantity.LEVEL, Quantity.FLOW, Quantity.POWER
PRESSURE, SPEED, STATE = Quantity.PRESSURE, Quantity.SPEED, Quantity.STATE


@pytest.mark.parametrize(
    ("quantity", "keys", "raw", "inside"),
    [
        (LEVEL, {"unit": "cm"}, 350, 3.5),
        (LEVEL, {"unit": "ft"}, 10, 3.048),
        (LEVEL, {"unit": "in"}, 100, 2.54),
        (LEVEL, {"unit": "%", "range": (1, 6)}, 40, 3),
        (LEVEL, {"unit": "mm", "scale": -2, "offset": 6000}, 1000, 4),
        (FLOW, {"unit": "m³/h"}, 36, 10),
        (FLOW, {"unit": "l/min"}, 600, 10),
        (FLOW, {"unit": "m3/d"}, 864, 10),
        (FLOW, {"unit": "MLD"}, 8.64, 100),
        (FLOW, {"unit": "gpm"}, 1000, 63.090),
        (FLOW, {"unit": "MGD"}, 1, 43.813),
        (FLOW, {"unit": "cfs"}, 1, 28.317),
        (POWER, {"unit": "W"}, 7500, 7.5),
        (POWER, {"unit": "hp"}, 100, 74.57),
        (PRESSURE, {"unit": "bar"}, 4, 40.789),
        (PRESSURE, {"unit": "kPa"}, 400, 40.789),
        (PRESSURE, {"unit": "psi"}, 60, 42.184),
        (SPEED, {"full_speed": 50, "scale": 0.1}, 450, 0.9),
        (SPEED, {"unit": "%"}, 90, 0.9),
        (STATE, {"invert": True}, 0, 1),
    ],
)
def test_a_raw_value_converts_to_inside_units_and_back(quantity, keys, raw, inside):
    tag = Tag(via="plc", **keys)
    assert tag.from_raw(quantity, raw) == pytest.approx(inside, rel=1e-4)
    assert tag.to_raw(quantity, inside) == pytest.approx(raw, rel=1e-4)


@pytest.mark.parametrize(
    ("quantity", "keys", "said"),
    [
        (LEVEL, {}, "no unit is given"),
        (LEVEL, {"unit": "L/s"}, "not a unit of level"),
        (LEVEL, {"unit": "%"}, "needs range"),
        (LEVEL, {"unit": "m", "range": (0, 5)}, "range goes with"),
        (FLOW, {"unit": "L/s", "scale": 0}, "scale cannot be 0"),
        (SPEED, {}, "give full_speed"),
        (STATE, {"scale": 2}, "does not apply"),
    ],
)
def test_a_conversion_in_doubt_is_refused(quantity, keys, said):
    with pytest.raises(ValueError, match=said):
        Tag(via="plc", **keys).check(quantity)
