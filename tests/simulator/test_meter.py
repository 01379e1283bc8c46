from datetime import timedelta

import pytest

from pumpwright_simulator.baseline import own_controls
from pumpwright_simulator.local_control import level_rules
from tests.support.plants import EXACT, command, make_plant, shown

HOUR, DAY = 3600, 86400


def limits_broken(plant):
    return [(violation.limit, violation.id) for violation in plant.monitor.violations]


@pytest.mark.parametrize(("name", "cost"), [("salvador", 9492.58), ("coelho_two_loop", 35.47)])
def test_an_exact_plant_costs_what_stock_epanet_says_of_its_controls(tmp_path, name, cost):
    plant = make_plant(tmp_path, name, simulation=EXACT)
    plant.advance(DAY)
    assert plant.meter.cost == pytest.approx(cost, rel=1e-3)
    assert limits_broken(plant) == []


def test_energy_and_peak_follow_the_power_at_the_drives_input(tmp_path):
    plant = make_plant(tmp_path, simulation=EXACT)
    plant.advance(450)
    power_kw = sum(shown(plant, f"pumps.P{n}.power") for n in (1, 2, 3, 4))
    direct = {f"P{n}": {"drive_efficiency": 1.0} for n in (1, 2, 3, 4)}
    lossless = make_plant(tmp_path, simulation=EXACT, pumps=direct)
    lossless.advance(450)
    assert power_kw == pytest.approx(lossless.instant.power_kw.sum() / 0.97)
    plant.advance(450)
    assert plant.meter.energy_kwh == pytest.approx(power_kw / 4, rel=1e-3)
    assert plant.meter.peak_kw == pytest.approx(power_kw, rel=1e-3)


def test_a_long_spell_outside_a_limit_is_one_violation(tmp_path):
    plant = make_plant(tmp_path, simulation=EXACT)
    command(plant, 2 * HOUR, P1=0, P2=0, P3=0, P4=0)
    assert limits_broken(plant)[:2] == [("min_level", "TANK"), ("emptied", "TANK")]
    assert limits_broken(plant).count(("min_level", "TANK")) == 1


@pytest.mark.parametrize("altitude_valve", [False, True])
def test_only_a_tank_with_an_altitude_valve_may_fill(tmp_path, altitude_valve):
    tank = {"TANK": {"max_level_m": None, "altitude_valve": altitude_valve}}
    plant = make_plant(tmp_path, simulation=EXACT, tanks=tank)
    command(plant, 5 * HOUR, P3=1, P4=1)
    assert limits_broken(plant) == ([] if altitude_valve else [("overflowed", "TANK")])


def test_a_fourth_start_in_a_day_is_a_violation_and_starts_are_paid_for(tmp_path):
    plant = make_plant(tmp_path, simulation=EXACT, pumps={"P2": {"start_cost": 7}})
    for count in range(1, 5):
        assert limits_broken(plant) == []
        command(plant, 40, P2=0)
        command(plant, 40, P2=1)
        assert plant.meter.intervals[0].other_cost == 7 * count
    assert limits_broken(plant) == [("starts", "P2")]


def test_a_start_counts_from_its_command_and_not_from_the_end_of_a_ramps_step(tmp_path):
    plant = make_plant(tmp_path, simulation=EXACT, pumps={"P2": {"max_starts_per_day": 1}})
    command(plant, 40, P2=0)
    command(plant, 40, P2=1)
    command(plant, 40, P2=0)
    commanded_s = plant.time_s
    command(plant, 40, P2=1)
    (violation,) = (each for each in plant.monitor.violations if each.limit == "starts")
    assert violation.start_s == commanded_s


def test_derived_rules_cycle_a_pump_within_its_tanks_limits(tmp_path):
    plant = make_plant(tmp_path, "coelho_basic")
    plant.advance(12 * DAY)
    assert plant.meter.starts["PU1"] >= 3
    assert limits_broken(plant) == []


def test_rules_are_derived_only_where_the_model_has_no_controls(tmp_path):
    plant = make_plant(tmp_path, "hillside")
    assert level_rules(plant.plant_spec) == {}
    bare = tmp_path / "bare.inp"
    lines = plant.plant_spec.model.text.splitlines()
    bare.write_text("\n".join(line for line in lines if not line.startswith(" LINK")))
    plant = make_plant(tmp_path, "hillside", site={"model": str(bare)})
    rules = level_rules(plant.plant_spec)
    assert {pump: rule.tanks for pump, rule in rules.items()} == {
        "BIG": ("LOWER",),
        "SMALL": ("LOWER",),
        "BOOST": ("UPPER",),
    }
    assert rules["SMALL"].start_below < rules["BIG"].start_below
    plant.advance(3 * DAY)
    assert limits_broken(plant) == []


def test_the_baseline_carries_on_from_one_call_to_the_next(tmp_path):
    plant = make_plant(tmp_path, "hillside", simulation=EXACT)
    edges = [plant.now + timedelta(hours=hour) for hour in range(25)]
    first = own_controls(plant.plant_spec, edges[:8], {}, {})
    rest = own_controls(plant.plant_spec, edges[7:], first.levels_m, {}, first.links)
    plant.advance(DAY)
    used_kwh = sum(sum(each) for run in (first, rest) for each in run.energy_kwh.values())
    assert used_kwh == pytest.approx(plant.meter.energy_kwh, rel=2e-3)
    assert rest.levels_m == pytest.approx(plant.levels_m, abs=0.02)


def test_the_baseline_supplies_the_demand_that_it_is_given(tmp_path):
    plant = make_plant(tmp_path, simulation=EXACT)
    edges = [plant.now + timedelta(hours=hour) for hour in range(3)]
    run = own_controls(plant.plant_spec, edges, {"TANK": 9}, {"network": [2000, None]})
    gained_m3 = (run.levels_m["TANK"] - 9) * plant.plant_spec.network.tanks["TANK"].area_m2
    assert run.supplied_m3 - gained_m3 == pytest.approx(2000 * 3.6 + 7485 * 0.75, rel=1e-3)
