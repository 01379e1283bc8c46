import pytest

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.model import parse_model

MODEL = """
[JUNCTIONS]
A 0 5
B 0 5
[RESERVOIRS]
R 10
[TANKS]
T 30 3 0 9 60 0
[PIPES]
L A T 100 300 100
M A B 100 300 100
N A B 100 300 100
[PUMPS]
P R A HEAD C
[VALVES]
V A B 100 PRV 20
[CURVES]
C 10 30
{}
[TIMES]
Start ClockTime {}
[OPTIONS]
Units LPS
"""
NIGHT_OFF = "[CONTROLS]\nLINK {0} CLOSED AT CLOCKTIME 6 PM\nLINK {0} OPEN AT CLOCKTIME 6 AM"
EVENING_RULE = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 18\nTHEN PUMP P STATUS IS CLOSED"


@pytest.mark.parametrize(
    ("controls", "start", "link", "by_hour"),
    [
        (NIGHT_OFF.format("P"), "12 am", "P", {20: 0, 2: 0, 7: 1}),
        (NIGHT_OFF.format("P"), "12 am", "P", {2: 0}),
        (NIGHT_OFF.format("M"), "8 am", "M", {9: 1, 11: 0, 23: 1}),
        ("[CONTROLS]\nLINK P CLOSED AT TIME 18", "12 am", "P", {20: 0, 1: 1, 19: 0}),
        ("[CONTROLS]\nLINK P 0.8 AT TIME 5", "12 am", "P", {6: 0.8, 1: 1}),
        ("[CONTROLS]\nLINK V 12 AT TIME 5", "12 am", "V", {6: 12, 1: 20}),
        ("[CONTROLS]\nLINK V CLOSED AT TIME 5", "12 am", "V", {6: 0, 1: 20}),
        ("[STATUS]\nM Closed\n[CONTROLS]\nLINK M OPEN AT TIME 5", "12 am", "M", {6: 1, 1: 0}),
        (EVENING_RULE, "12 am", "P", {20: 0, 1: 1}),
    ],
)
def test_a_link_is_where_its_timers_left_it_after_any_jump(controls, start, link, by_hour):
    with Engine(parse_model(MODEL.format(controls, start), "model")) as engine:
        for hour, position in by_hour.items():
            engine.set_time(3600 * hour)
            assert engine.solve()
            assert engine.position(link) == pytest.approx(position), hour


def test_a_released_link_has_no_timers():
    with Engine(parse_model(MODEL.format(NIGHT_OFF.format("P"), "12 am"), "m"), ["P"]) as engine:
        engine.set_time(20 * 3600)
        assert engine.position("P") == 1
