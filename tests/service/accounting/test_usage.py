from pytest import approx

from tests.support.control_rig import HILLSIDE, Rig


def test_plans_are_told_the_run_hours_source_flows_permit_and_ages_across_a_restart(tmp_path):
    sources = {"WORKS": {"max_m3_per_month": 31 * 24 * 100}}
    plan = HILLSIDE | {"SMALL": 0}
    rig = Rig(tmp_path, "hillside", plan=plan, scan_s=300, sources=sources).run(minutes=13 * 60)
    rig.restart()
    running = rig.run(2).planner.requests[-1].running
    assert running.pumps["BIG"].run_hours == approx(rig.plant.meter.run_hours["BIG"] - 1.2, abs=0.5)
    drawn_m3 = sum(each.source_m3[0] for each in rig.plant.meter.intervals)
    (used_m3,) = running.permit_used_m3.values()
    assert used_m3 == approx(3.5 * 24 * 100 + drawn_m3, rel=0.05)
    assert len(running.source_lps["WORKS"]) == 13
    assert 0 < running.ages_h["LOWER"] < 48 + 13
