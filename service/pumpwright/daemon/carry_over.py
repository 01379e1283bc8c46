"""What the last scan, and the operators, tell this scan before anything is estimated."""

from datetime import datetime, timedelta

from pumpwright.control.active_overrides import ActiveOverrides
from pumpwright.control.decide import Decision
from pumpwright.daemon.state import ControllerState
from pumpwright.estimation.snapshot import Snapshot
from pumpwright.estimation.state_estimator import ControlContext
from pumpwright.model.config import PlantConfig
from pumpwright.site.overrides import Overrides

_CLOCK_CHECK_LASTS = timedelta(days=1)


def left_to_plc(config: PlantConfig, snapshot: Snapshot, last: Decision) -> frozenset[str]:
    """The pumps and valves of stations that were handed back, or whose PLC does not obey."""
    return frozenset(
        link
        for name, handover in config.handovers.items()
        for link in handover.links
        if last.in_control
        and (name in last.handbacks or snapshot.values.get(handover.obeying) == 0)
    )


def control_context(
    config: PlantConfig,
    snapshot: Snapshot,
    overrides: ActiveOverrides,
    before: ControllerState,
    left: frozenset[str],
) -> ControlContext:
    low_tanks = [guard.tank for guard in before.decision.guards if guard.side == "low"]
    return ControlContext(
        commands={name: value for name, value in before.last_commands.items() if name not in left},
        needed={link for tank in low_tanks for link in config.tanks[tank].suppliers},
        resets_s={
            id: snapshot.steady_s - (snapshot.time - time).total_seconds()
            for id, time in overrides.resets.items()
        },
        tanks_out=overrides.tanks_out,
    )


def clock_still_behind(before: ControllerState, time: datetime, file: Overrides) -> datetime | None:
    """The saved state's time, until the clock reaches it or an operator vouches for the clock."""
    checked = file.clock_checked
    is_vouched_for = checked and checked <= time < checked + _CLOCK_CHECK_LASTS
    saved = before.clock_behind
    return saved if saved and time < saved and not is_vouched_for else None
