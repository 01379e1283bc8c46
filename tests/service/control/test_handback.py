import pytest

from pumpwright_adapters.signals import HEARTBEAT
from pumpwright_simulator.faults import FaultKind
from tests.support.control_rig import HILLSIDE, Rig

STATIONS = {"works": {"pumps": ["BIG", "SMALL"]}, "hill": {"pumps": ["BOOST"]}}
TAGS = [f"stations.{name}.{key}" for name in STATIONS for key in ("heartbeat", "permit", "obeying")]


def by_station(folder, *faults):
    keys = {"stations": STATIONS, "tags": TAGS, "faults": faults}
    return Rig(folder, "hillside", plan=HILLSIDE, scan_s=30, **keys)


@pytest.mark.parametrize(
    ("kind", "target", "alarm"),
    [
        (FaultKind.OUTSTATION_DOWN, "tanks.UPPER", "handed_back.hill"),
        (FaultKind.OUTSTATION_DOWN, "stations.hill", "handed_back.hill"),
        (FaultKind.PERMIT_WITHDRAWN, "hill", "handed_back.hill"),
        (FaultKind.PLC_NOT_OBEYING, "hill", "not_obeying.hill"),
    ],
)
def test_one_station_goes_back_alone_is_planned_around_and_returns(tmp_path, kind, target, alarm):
    rig = by_station(tmp_path, (kind, target, 5, 40)).run(minutes=4)
    assert rig.plant.obeyed == HILLSIDE
    assert alarm in rig.run(minutes=30).alarms
    assert (set(rig.plant.obeyed), rig.status.state) == ({"BIG", "SMALL"}, "plan")
    assert [hold.link for hold in rig.planner.requests[-1].holds] == ["BOOST"]
    assert (rig.run(minutes=15).plant.obeyed, rig.alarms) == (HILLSIDE, {})


def test_nothing_is_written_to_a_station_whose_permit_is_withdrawn(tmp_path):
    rig = by_station(tmp_path, (FaultKind.PERMIT_WITHDRAWN, "hill", 0, 99)).run(minutes=10)
    assert {name.split(".")[1] for name, _ in rig.writes} == {"BIG", "SMALL"}


def test_low_tank_whose_only_pump_has_failed_goes_to_the_plc(tmp_path):
    faults = [(FaultKind.PUMP_NOT_DELIVERING, "BOOST", 0, 999)]
    rig = Rig(tmp_path, "hillside", plan=HILLSIDE, faults=faults, levels={"UPPER": 1.1}, scan_s=30)
    rig.run(minutes=60, until=lambda: "handed_back" in rig.alarms)
    assert "UPPER is low, and no working pump" in rig.alarms["handed_back"]
    assert rig.plant.levels_m["UPPER"] > 0.9


def test_second_writer_is_noticed_and_control_returns_once_it_has_gone(tmp_path):
    rig = Rig(tmp_path, faults=[(FaultKind.SECOND_WRITER, "", 5, 15)]).run(minutes=5)
    rig.run(4).writes = []
    assert "something else writes" in rig.run(minutes=9).alarms["handed_back"]
    assert (rig.beating(), rig.writes) == (False, [])
    assert rig.run(minutes=6).beating()


def test_newcomer_writes_no_command_while_another_counts_the_heartbeat(tmp_path):
    rig = Rig(tmp_path, plan={"P1": 1})
    for count in range(500, 530):
        rig.plant.write(HEARTBEAT, count)
        rig.run()
    assert [value for name, value in rig.writes if name.endswith(".run") and not value] == []
    assert "something else writes" in rig.alarms["handed_back"]


def test_plc_that_clears_the_heartbeat_is_no_second_writer(tmp_path):
    rig = Rig(tmp_path).run(6)
    for _ in range(10):
        rig.plant.write(HEARTBEAT, 0)
        assert rig.beating()
