import numpy as np
import pytest

from pumpwright_adapters.epanet.engine import Engine
from pumpwright_adapters.epanet.model import parse_model, read_model
from pumpwright_adapters.shipped import shipped_path

RULED = """
[JUNCTIONS]
 TOWN 0 20
[RESERVOIRS]
 WORKS {head}
[TANKS]
 T {elevation} 2 0.3 4.7 10 0
[PIPES]
 IN WORKS T 1000 150 120
 OUT T TOWN 100 200 120
[RULES]
RULE 1
IF TANK T LEVEL ABOVE 3
THEN PIPE IN STATUS IS CLOSED
[OPTIONS]
 Units {units}
"""


def ruled(units="LPS", elevation=30.0):
    return parse_model(RULED.format(head=elevation + 40, elevation=elevation, units=units), "test")


def through(engine, seconds):
    while seconds > 0:
        assert engine.solve()
        seconds -= engine.advance(min(seconds, 60))
    return engine.levels_m()


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("elevation", [0.0, 30.1, 187.37, 1234.567])
@pytest.mark.parametrize("widened", [(), ("T",)])
def test_a_tank_put_above_its_roof_shuts_its_inlet(units, elevation, widened):
    with Engine(ruled(units, elevation), widened=widened, roofed=widened) as engine:
        roof_m = engine.network.tanks["T"].roof_m
        for level_m, flows in ((roof_m - 0.01, True), (roof_m + 1, False)):
            engine.set_levels([level_m])
            assert engine.solve()
            assert (engine.flow_lps("IN") > 0.01) == flows


def test_a_widened_tank_keeps_its_rules_and_passes_its_floor():
    with Engine(ruled()) as plain, Engine(ruled(), widened=["T"]) as wide:
        assert through(wide, 5400) == pytest.approx(through(plain, 5400), abs=1e-4)
        assert not wide.control("IN", "switch")
        assert through(wide, 4 * 3600)[0] < -0.5


@pytest.mark.parametrize(("units", "kw"), [("LPS", 12.0), ("GPM", 12 * 0.7457)])
def test_a_constant_power_pump_has_the_power_that_the_file_states(units, kw):
    text = "[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 5\n[PUMPS]\nP R A POWER 12\n"
    text += f"[ENERGY]\nGlobal Efficiency 100\n[OPTIONS]\nUnits {units}\n"
    with Engine(parse_model(text, "test")) as engine:
        assert engine.solve()
        assert engine.powers_kw() == pytest.approx([kw], rel=1e-3)


def test_a_constant_power_pump_delivers_again_once_its_tank_has_room():
    text = "[JUNCTIONS]\nA 0 0\nB 0 300\n[RESERVOIRS]\nR 5\nBIG 60\n[TANKS]\nT 40 2 0 5 10 0\n"
    text += "[PIPES]\nIN A T 500 200 120\nMAIN BIG B 100 500 120\n[PUMPS]\nP R A POWER 12\n"
    flows_lps = []
    with Engine(parse_model(text + "[OPTIONS]\nUnits LPS\n", "test")) as engine:
        for level_m in (2, 5, 2):
            engine.set_levels([level_m])
            assert engine.solve()
            flows_lps.append(engine.flow_lps("P"))
    assert flows_lps == pytest.approx([30.6, 0, 30.6], abs=0.05)


def test_a_recorder_gives_what_the_engine_does():
    with Engine(read_model(shipped_path("networks/hillside.inp"))) as engine:
        recorder = engine.recorder(["WORKS"])
        engine.solve()
        recorder.take()
        recorder.take_pressures()
        found = recorder.records()
        assert found.level_m[0] == pytest.approx([3.5, 2.5])
        assert found.power_kw[0] == pytest.approx(engine.powers_kw())
        assert found.source_lps[0, 0] == pytest.approx(np.sum(found.flow_lps[0, :2]))
        assert recorder.pressures_m()[0] == pytest.approx(engine.pressures_m())
