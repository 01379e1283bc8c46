from dataclasses import replace

import pytest

from pumpwright.control.inputs import ActivePlan
from pumpwright.control.plan_checks import plan_conditions
from pumpwright.daemon.ports import JobResult
from pumpwright.planning.constraints.base import all_limits
from pumpwright.planning.plan import Shortfall
from tests.support.control_rig import START, Rig


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return Rig(tmp_path_factory.mktemp("plan")).run(2).supervisor.plan


def short_of(plan, limit):
    return replace(plan, shortfalls=(Shortfall(limit, "X", START, 1.0, "m", "X is short"),))


@pytest.mark.parametrize("limit", all_limits())
def test_every_kind_of_shortfall_is_alarmed(plan, limit):
    (condition,) = plan_conditions(ActivePlan(short_of(plan, limit), 0.0))
    assert (condition.id, "X is short." in condition.message) == ("shortfall", True)


def test_plan_for_which_the_model_has_no_answer_is_not_adopted(tmp_path, plan):
    rig = Rig(tmp_path)
    rig.planner.trouble["plan"] = JobResult(short_of(plan, "unbalanced"))
    assert "X is short" in rig.run(6).alarms["planner"]
    assert (rig.supervisor.plan, rig.status.state) == (None, "level_rules")
