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
    """Pipes and leaks stay as `fitted` has them. Parts with nothing usable are left out."""
    plain, history = corrected(site, Adjustments()), history.trimmed()
    day = 86400 // history.step_s
    period = max(len(history) // _MOST_PERIODS, day)
    found = []
    for stop in range(len(history), day // 2, -period):
        part = history.rows(max(stop - min(period, _MOST_DAYS_EACH * day), 0), stop)
        with suppress(InputError):
            stage = Stage(plain, make_record(plain, part.trimmed()))
            snapshots = snapshots_of(stage, fitted, len(stage.record))
            unknowns = [each for each in list_unknowns(stage, {}) if not each.kind.on_evidence]
            then = fit(snapshots, fitted, unknowns)
            wear = pump_wear(snapshots, then.adjustments, seen_pumps(unknowns, then), tariffs)
            found.append(WearAt(history.time(stop), wear))
    return tuple(reversed(found))
