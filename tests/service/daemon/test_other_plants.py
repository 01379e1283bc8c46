from pumpwright.model.influence import map_influence
from tests.support.control_rig import Rig
from tests.support.sites import make_site

BYPASSED = """[JUNCTIONS]
IN 0 0
OUT 0 0
TOWN 0 20
[RESERVOIRS]
WORKS 26
[TANKS]
LOWER 20 3 0 6 15 0
[PIPES]
FEED WORKS IN 500 250 120
BYPASS IN OUT 5 250 120
MAIN OUT LOWER 2000 200 120
DRAW LOWER TOWN 200 250 120
[PUMPS]
BIG IN OUT HEAD C
[CURVES]
C 50 40
[OPTIONS]
Units LPS
[END]
"""


def test_roles_come_from_the_network(tmp_path):
    roles = map_influence(make_site(tmp_path, "hillside"))
    moves = {tank: [(m.link, m.on) for m in each] for tank, each in roles.raising.items()}
    assert moves["LOWER"] == [("BIG", True), ("SMALL", True), ("BOOST", False)]
    assert moves["UPPER"] == [("BOOST", True)]


def test_guard_shuts_a_bypass_only_while_its_pump_runs(tmp_path):
    (model := tmp_path / "bypassed.inp").write_text(BYPASSED)
    tables = {
        "site": {"model": str(model)},
        "pumps": {"SMALL": None, "BOOST": None},
        "tanks": {"UPPER": None},
        "valves": {"BYPASS": {"kind": "switch"}},
    }
    rig = Rig(tmp_path, "hillside", plan={"BYPASS": 1}, levels={"LOWER": 0.5}, **tables).run(3)
    assert rig.writes[-1] == ("valves.BYPASS.open", 0)
    rig.overrides = '[[override]]\npump = "BIG"\nout_of_service = true\n'
    assert rig.run(6).status.valves["BYPASS"].value == 1
