from dataclasses import replace
from datetime import UTC, datetime

import pytest

from pumpwright.calibration.calibrate import calibrate
from pumpwright.calibration.sudden_change import sudden_change
from pumpwright.daemon.active_calibration import ActiveCalibration
from pumpwright.daemon.ports import JobResult
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.store.store import Store
from tests.support.histories import Operator, as_measured, run_plant

NOW = datetime(2027, 1, 11, tzinfo=UTC)
WORN = Adjustments(pump_head={"BIG": 0.95}, pump_efficiency={"BIG": 0.95})


def fit_of(site, use):
    more = Adjustments(node_demand=dict.fromkeys(site.network.consumers, use))
    history = run_plant(site, site.model.adjusted(more), 3, Operator(site))
    return calibrate(site, as_measured(history, without=["demand"]))


def test_burst_is_held_and_alarmed_through_a_restart_until_a_fit_is_normal(tmp_path, hillside):
    log, burst = EventLog(Store(None), NOW), fit_of(hillside, 1.4)
    assert burst.adopted
    ActiveCalibration(hillside, tmp_path, log).accept(JobResult(burst))
    log.flush(0.0)
    restarted = ActiveCalibration(hillside, tmp_path, log)
    (held,) = restarted.conditions()
    assert (held.id, restarted.site) == ("calibration.held", hillside)
    assert "more water than before" in held.message
    restarted.accept(JobResult(fit_of(hillside, 1.08)))
    assert (list(restarted.conditions()), restarted.site is hillside) == ([], False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pump_head": {"BIG": 0.9}}, None),
        ({"pump_head": {"BIG": 0.7}}, "pump BIG has lost 26% of its head"),
        ({"pump_efficiency": {"BIG": 0.7}}, "pump BIG has lost 26% of its efficiency"),
        ({"leak_factor": 2}, "the network leaks 100% more than before"),
    ],
)
def test_a_change_is_sudden_only_if_it_is_large(hillside, change, words):
    assert sudden_change(hillside, replace(WORN, **change), WORN) == words


def test_a_first_fit_may_find_a_pump_far_from_its_curve(hillside):
    assert sudden_change(hillside, Adjustments(pump_head={"BIG": 0.7}), None) is None
