"""The way in: from a history to a learned model, judged over whole days that it has not seen."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pumpwright.calibration.history import History, ThinHistoryError
from pumpwright.calibration.learning.cases import Cases, make_cases
from pumpwright.calibration.learning.nets import train
from pumpwright.calibration.learning.seen import survey
from pumpwright.calibration.record import make_record
from pumpwright.site.learned import LearnedModel, Seen
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.network import Floats

LEAST_DAYS, MOST_DAYS = 6, 120
MOST_LEVEL_ERROR_SHARE, MOST_ENERGY_ERROR_SHARE = 0.15, 0.05  # of a tank's working range; of a day
_LEAST_TRIAL_DAYS, _TRIAL_SHARE, _MOST_TRIAL_DAYS = 2, 0.25, 7
_WHOLE_DAY_HOURS = 20
_LEVEL_UNITS, _POWER_UNITS = 6, 8


@dataclass(frozen=True)
class TrialDay:
    """The networks run through a day on their own levels. Arrays are by spell and tank."""

    start: datetime
    hours: Floats  # from the start to the end of each spell
    measured_m: Floats
    modelled_m: Floats
    energy_share: float  # modelled less measured

    @property
    def worst_m(self) -> Floats:
        return np.asarray(np.abs(self.modelled_m - self.measured_m).max(axis=0))


@dataclass(frozen=True)
class Learning:
    model: LearnedModel
    days: tuple[TrialDay, ...]
    hours: float  # of usable history
    faults: tuple[str, ...]  # why it must not be used; none if it may


def learn(site: Site, history: History) -> Learning:
    """Raises ThinHistoryError if the history is too short, or lacks a signal or a pump."""
    history = history.trimmed().latest(MOST_DAYS)
    cases = make_cases(site, make_record(site, history))
    if (hours := float(cases.hours.sum())) < 24 * LEAST_DAYS:
        raise ThinHistoryError(
            f"the history has {hours / 24:.1f} days in which the levels, speeds and demand are all "
            f"known, and learning needs {LEAST_DAYS}"
        )
    seen = survey(site, cases)
    day = (len(history) - 1 - cases.first_row) * history.step_s // 86400
    whole = [d for d in np.unique(day) if cases.hours[day == d].sum() >= _WHOLE_DAY_HOURS]
    if len(whole) < _LEAST_TRIAL_DAYS:
        raise ThinHistoryError("the history has no two days with few enough gaps to be tried on")
    count = int(np.clip(round(_TRIAL_SHARE * len(whole)), _LEAST_TRIAL_DAYS, _MOST_TRIAL_DAYS))
    held = [whole[place] for place in np.linspace(0, len(whole) - 1, count).astype(int)][::-1]
    tried = _trained(seen, cases.where(~np.isin(day, held)))
    days = tuple(_trial_day(tried, cases.where(day == d), history) for d in held)
    worst_m = np.max([each.worst_m for each in days], axis=0).tolist()
    tanks = {
        name: tank.model_copy(update={"error_m": error_m})
        for (name, tank), error_m in zip(seen.tanks.items(), worst_m, strict=True)
    }
    model = _trained(seen.model_copy(update={"tanks": tanks}), cases)
    return Learning(model, days, hours, _faults(site, model.seen, days))


def _trained(seen: Seen, cases: Cases) -> LearnedModel:
    inputs = seen.inputs(cases.speed, cases.level_m, cases.demand_lps, cases.hour)
    usual_lps = [pump.flow_lps for pump in seen.pumps.values()]
    flow_lps = np.where((cases.flow_lps > 0).any(axis=0), cases.flow_lps, usual_lps)
    drawn = np.where(np.tile(cases.speed > 0, 2), np.hstack((cases.power_kw, flow_lps)), np.nan)
    return LearnedModel(
        seen=seen,
        rise=train(inputs, cases.rise_m_per_h, cases.hours, _LEVEL_UNITS),
        power=train(inputs, drawn, cases.hours, _POWER_UNITS),
    )


def _trial_day(model: LearnedModel, cases: Cases, history: History) -> TrialDay:
    """Across a gap, the level moves as the measured one did, and the error so far is kept."""
    error_m = np.zeros(cases.first_m.shape[1])
    levels_m, powers_kw = [], []
    for spell in range(len(cases)):
        given = (cases.speed[spell], cases.demand_lps[spell], cases.hour[spell])
        step = model.step(cases.first_m[spell] + error_m, *given, cases.hours[spell])
        error_m = step.level_m - cases.last_m[spell]
        levels_m.append(step.level_m)
        powers_kw.append(step.power_kw)
    hours = cases.hours[:, None] * (np.isfinite(cases.power_kw) & (cases.speed > 0))
    measured_kwh = float(np.nansum(cases.power_kw * hours))
    return TrialDay(
        start=history.time(cases.first_row[0]),
        hours=(cases.first_row - cases.first_row[0]) * history.step_s / 3600 + cases.hours,
        measured_m=cases.last_m,
        modelled_m=np.array(levels_m),
        energy_share=float((powers_kw * hours).sum()) / measured_kwh - 1 if measured_kwh else 0.0,
    )


def _faults(site: Site, seen: Seen, days: tuple[TrialDay, ...]) -> tuple[str, ...]:
    found = []
    for name, tank in seen.tanks.items():
        low_m, high_m = site.level_limits_m(name)
        most_m = MOST_LEVEL_ERROR_SHARE * max(min(high_m, tank.high) - max(low_m, tank.low), 0)
        if tank.error_m > most_m:
            found.append(
                f"Tank {name} is out by up to {tank.error_m:.2f} m over a day, and the range of "
                f"levels seen leaves room for {most_m:.2f} m."
            )
    if (share := max(abs(day.energy_share) for day in days)) > MOST_ENERGY_ERROR_SHARE:
        found.append(
            f"A day's energy is out by {share:.1%}; {MOST_ENERGY_ERROR_SHARE:.0%} is allowed."
        )
    return tuple(found)
