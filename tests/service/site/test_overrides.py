from datetime import UTC, datetime

import pytest

from pumpwright.site.overrides import parse_overrides
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.shipped import shipped_path
from tests.support.sites import make_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    valves = {
        "PRV": {"kind": "prv", "min_setting_m": 15, "max_setting_m": 45},
        "RING": {"kind": "switch"},
    }
    return make_site(tmp_path_factory.mktemp("site"), "hillside", valves=valves)


def entry(keys):
    return "[[override]]\n" + keys.replace("; ", "\n") + "\n"


@pytest.mark.parametrize(
    ("keys", "line", "words"),
    [
        ('pump = "BIGG"; speed = 1', 2, "did you mean BIG?"),
        ('pump = "BIG"; speed = 0.5', 3, "0.8 to 1"),
        ('pump = "BIG"; speed = -1', 3, "cannot run at -1"),
        ('pump = "BIG"; speed = nan', 3, "finite"),
        ('pump = "BIG"; speed = true', 3, "valid number"),
        ('pump = "BIG"; sped = 1', 3, "did you mean speed?"),
        ('pump = "BIG"; out_of_service = false', 3, "remove this"),
        ('pump = "BIG"; speed = 1; out_of_service = true', 3, "cannot run"),
        ('pump = "BIG"; speed = 1; min_level_m = 2', 4, "this is for a tank"),
        ('pump = "BIG"; tank = "LOWER"', 1, "exactly one"),
        ('pump = "BIG"; speed = 1; until = 06:00:00', 4, "a date and a time"),
        ('pump = "BIG"; speed = 1; until = 600', 4, "a date and a time"),
        ('pump = "BIG"; speed = 1; from = 2027-02-01; until = 2027-01-01', 5, "not after"),
        ('valve = "PRV"; setting_m = 90', 3, "15 to 45"),
        ('valve = "PRV"; open = false', 3, "is a prv"),
        ('valve = "RING"; setting_m = 20', 3, "is a switch"),
        ('tank = "LOWER"; min_level_m = 35', 3, "outside the tank"),
        ('tank = "LOWER"; min_level_m = 5.8', 3, "no room"),
        ('tank = "LOWER"; reach_level_m = 5', 1, "go together"),
        ('tank = "LOWER"; reach_level_m = 5.9; by = 2027-01-01', 3, "above the limit"),
        (
            'tank = "LOWER"; min_level_m = 4; [[override]]; tank = "LOWER"; max_level_m = 3',
            6,
            "room",
        ),
        ('mode = "manual"', 2, "advisory"),
    ],
)
def test_impossible_override_is_refused_with_its_line(site, keys, line, words):
    with pytest.raises(InputError) as refusal:
        parse_overrides(site, entry(keys))
    assert f"overrides.toml, line {line}:" in str(refusal.value)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "utc_hour"),
    [("2027-07-01T06:00:00", 5), ('"2027-07-01 06:00"', 5), ("2027-07-01T06:00:00+02:00", 4)],
)
def test_time_with_no_offset_is_site_time(site, written, utc_hour):
    (found,) = parse_overrides(
        site, entry(f'valve = "RING"; open = false; until = {written}')
    ).entries
    assert (found.until, found.value) == (datetime(2027, 7, 1, utc_hour, tzinfo=UTC), 0)


def test_shipped_example_loads(site):
    assert parse_overrides(site, shipped_path("overrides.example.toml").read_text()).entries
