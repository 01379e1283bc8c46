"""Faults of the town's demand, of pumps, drives and valves, and of the gateway."""

import pytest

from pumpwright_adapters.signals import HEARTBEAT, Quality, Signal
from pumpwright_simulator.faults import FaultKind
from tests.support.plants import EXACT, command, make_plant, shown

HOUR, DAY = 3600, 86400
MEAN_DEMAND_LPS = 87


def hillside(folder, *faults, **tables):
    return make_plant(folder, "hillside", faults, **{"simulation": EXACT} | tables)


def metered_lps(plant):
    return sum(each.value for signal, each in plant.read().items() if signal.name == "demand")


def test_a_fire_draws_a_steady_flow_that_the_meter_sees_and_then_ends(tmp_path):
    mismatched = {"simulation": {"noise": 0}}
    sound = hillside(tmp_path, **mismatched)
    fire = hillside(tmp_path, (FaultKind.FIRE, 5 * HOUR, 7 * HOUR, "TOWN", 0.5), **mismatched)
    for seconds, share in ((5 * HOUR + 60, 0.5), (HOUR, 0.5), (HOUR, 0)):
        for plant in (sound, fire):
            plant.advance(seconds)
        extra_lps = metered_lps(fire) - metered_lps(sound)
        assert extra_lps == pytest.approx(share * MEAN_DEMAND_LPS, rel=0.03, abs=1e-6)
        assert (fire.instant.demand_lps - sound.instant.demand_lps)[1] == pytest.approx(extra_lps)


def test_a_heat_wave_raises_all_demand(tmp_path):
    hot = hillside(tmp_path, (FaultKind.DEMAND_HIGH, 0, DAY))
    assert metered_lps(hot) == pytest.approx(1.4 * metered_lps(hillside(tmp_path)))


def test_a_late_pattern_draws_what_the_model_drew_earlier(tmp_path):
    sound, late = hillside(tmp_path), hillside(tmp_path, (FaultKind.DEMAND_LATE, 0, DAY))
    sound.advance(4 * HOUR)
    late.advance(7 * HOUR)
    assert metered_lps(late) == pytest.approx(metered_lps(sound))


@pytest.mark.parametrize("size", [-1, 1])
def test_a_tank_of_another_area_moves_at_another_rate(tmp_path, size):
    def fall_m(*faults):
        plant = hillside(tmp_path, *faults)
        plant.advance(HOUR)
        return 2.5 - plant.levels_m["UPPER"]

    wrong = (FaultKind.TANK_AREA_WRONG, 0, DAY, "UPPER", size)
    assert fall_m(wrong) == pytest.approx(fall_m() / (1 + size / 4), rel=0.01)


def test_a_pump_in_hand_runs_while_its_stop_reads_back(tmp_path):
    plant = hillside(tmp_path, (FaultKind.PUMP_IN_HAND, 100, 300, "BOOST"))
    command(plant, 200, BOOST=0)
    tags = [shown(plant, f"pumps.BOOST.{name}") for name in ("speed", "available", "run")]
    assert tags == [1, 1, 0]
    assert shown(plant, "pumps.BOOST.flow") > 20
    command(plant, 200, BOOST=0)
    assert shown(plant, "pumps.BOOST.speed") == 0


def test_a_pump_in_hand_ignores_the_plc_but_needs_power(tmp_path):
    in_hand, cut = (FaultKind.PUMP_IN_HAND, 0, DAY, "BOOST"), (FaultKind.POWER_CUT, 4 * HOUR, DAY)
    plant = hillside(tmp_path, in_hand, cut)
    plant.advance(4 * HOUR - 1)
    assert (plant.levels_m["UPPER"] > 4.2, shown(plant, "pumps.BOOST.speed")) == (True, 1)
    plant.advance(2)
    assert shown(plant, "pumps.BOOST.speed") == shown(plant, "pumps.BOOST.power") == 0


def test_a_worn_pump_gives_less_flow_until_it_is_mended(tmp_path):
    plant, flows_lps = hillside(tmp_path, (FaultKind.PUMP_WORN, 150, 250, "BOOST")), []
    for _ in range(3):
        command(plant, 100, BOOST=1)
        flows_lps.append(shown(plant, "pumps.BOOST.flow"))
    assert 0.7 < flows_lps[1] / flows_lps[0] < 0.8
    assert flows_lps[2] == pytest.approx(flows_lps[0], rel=0.01)


@pytest.mark.parametrize(("setpoint", "speed"), [(1, 1), (0.9, 0.855), (0.8, 0.72), (0, 0)])
def test_a_scaled_drive_gives_less_than_a_low_setpoint_asks(tmp_path, setpoint, speed):
    plant = hillside(tmp_path, (FaultKind.DRIVE_SCALED, 0, DAY, "BOOST"))
    command(plant, 60, BOOST=setpoint)
    assert shown(plant, "pumps.BOOST.speed") == pytest.approx(speed)
    assert shown(plant, "pumps.BOOST.setpoint") == setpoint


@pytest.mark.parametrize("kind", [FaultKind.DRIVE_SCALED, FaultKind.PUMP_DEADHEADED])
def test_a_pump_that_lifts_nothing_draws_shut_off_power(tmp_path, kind):
    plant = hillside(tmp_path, (kind, 100, DAY, "BOOST"))
    command(plant, 80, BOOST=1)
    rated_kw = shown(plant, "pumps.BOOST.power")
    command(plant, 80, BOOST=0.8)
    assert shown(plant, "pumps.BOOST.flow") < 0.01
    share = shown(plant, "pumps.BOOST.power") / rated_kw / shown(plant, "pumps.BOOST.speed") ** 3
    assert 0.3 < share < 0.5


def test_a_slow_drive_takes_minutes_to_ramp(tmp_path):
    plant = hillside(tmp_path, (FaultKind.DRIVE_SLOW, 0, DAY, "BOOST"))
    command(plant, 120, BOOST=0, SMALL=1)
    assert shown(plant, "pumps.BOOST.speed") == pytest.approx(0.6)
    assert shown(plant, "pumps.SMALL.speed") == 1


def test_a_slow_valve_follows_minutes_later(tmp_path):
    slow = (FaultKind.VALVE_SLOW, 0, DAY, "RING", 0.5)
    plant = hillside(tmp_path, slow, valves={"RING": {"kind": "switch"}})
    plant.write(Signal("valves", "RING", "open"), 0)
    command(plant, 140)
    assert abs(plant.hydraulics.engine.flow_lps("RING")) > 1
    command(plant, 20)
    assert plant.hydraulics.engine.flow_lps("RING") == 0


@pytest.mark.parametrize("kind", [FaultKind.GATEWAY_FROZEN, FaultKind.INPUTS_FROZEN])
def test_frozen_readings_stay_good_while_writes_reach_the_plc(tmp_path, kind):
    plant = hillside(tmp_path, (kind, 10, 100), simulation={})
    last = plant.read()
    plant.advance(10)
    plant.write(Signal("pumps", "BIG", "run"), 0)
    plant.write(HEARTBEAT, 7)
    plant.advance(25)
    assert plant.instant.speed["BIG"] == 0
    assert {each.quality for each in plant.read().values()} == {Quality.GOOD}
    changed = {str(signal) for signal, each in plant.read().items() if each != last[signal]}
    read_back = {"pumps.BIG.run", "handover.heartbeat"}
    assert changed == (read_back if kind is FaultKind.INPUTS_FROZEN else set())
    plant.advance(100)
    assert shown(plant, "handover.heartbeat") == 7


def test_a_level_may_drift_by_centimetres_an_hour(tmp_path):
    plant = hillside(tmp_path, (FaultKind.SENSOR_DRIFTING, 0, DAY, "tanks.UPPER.level", -0.02))
    plant.advance(10 * HOUR)
    assert shown(plant, "tanks.UPPER.level") - plant.levels_m["UPPER"] == pytest.approx(-0.27)
