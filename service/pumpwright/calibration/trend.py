"""Each pump's wear through a history, from a fit of the pumps alone to each part of it."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from pumpwright.calibration.calibrate import seen_pumps, snapshots_of
from pumpwright.calibration.corrected import corrected
from pumpwright.calibration.fitting import fit
from pumpwright.calibration.history import History
from pumpwright.calibration.playback import Stage
from pumpwright.calibration.record import make_record
from pumpwright.calibration.snapshots import Snapshots
from pumpwright.calibration.unknowns import list_unknowns
from pumpwright.calibration.wear import Wear, pump_wear
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.errors import InputError

_MOST_PERIODS, _MOST_DAYS_EACH = 8, 2


@dataclass(frozen=True)
class WearAt:
    time: datetime  # the end of the days that show it
    wear: tuple[Wear, ...]


def wear_trend(
    site: Site, history: History, fitted: Adjustments, tariffs: Tariffs | None
) -> tuple[WearAt, ...]:
    """Pipes and leaks stay as `fitted` has them. Parts with nothing usable are left out.

    What wear costs depends on how a pump is run, so every part is costed on the latest days' duty.
    """
    plain, history = corrected(site, Adjustments()), history.trimmed()

    def snapshots_in(part: History) -> Snapshots:
        stage = Stage(plain, make_record(plain, part.trimmed()))
        return snapshots_of(stage, fitted, len(stage.record))

    duty = snapshots_in(history.latest(site.settings.calibration.days))
    day = 86400 // history.step_s
    period = max(len(history) // _MOST_PERIODS, day)
    found = []
    for stop in range(len(history), day // 2, -period):
        with suppress(InputError):
            part = snapshots_in(
                history.rows(max(stop - min(period, _MOST_DAYS_EACH * day), 0), stop)
            )
            unknowns = [each for each in list_unknowns(part.stage, {}) if not each.kind.on_evidence]
            then = fit(part, fitted, unknowns)
            wear = pump_wear(duty, then.adjustments, seen_pumps(unknowns, then), tariffs)
            found.append(WearAt(history.time(stop), wear))
    return tuple(reversed(found))
