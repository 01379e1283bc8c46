"""The way in: from a history to a fitted model, and whether to adopt it."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from pumpwright.calibration.corrected import corrected
from pumpwright.calibration.evidence import Evidence, Verdict
from pumpwright.calibration.fitting import Fit, fit
from pumpwright.calibration.history import History, ThinHistoryError
from pumpwright.calibration.mains import pipe_groups
from pumpwright.calibration.metering import modelled_lps
from pumpwright.calibration.playback import Stage, tracked
from pumpwright.calibration.record import make_record
from pumpwright.calibration.snapshots import Snapshots, take_snapshots
from pumpwright.calibration.trial import Errors, Trial, first_unseen_row, is_better, try_model
from pumpwright.calibration.unknowns import DEMAND, HEAD, METER, Unknown, list_unknowns
from pumpwright.calibration.wear import Wear, pump_wear
from pumpwright.site.site import Site
from pumpwright.tariffs.tariffs import Tariffs
from pumpwright_adapters.epanet.adjustments import Adjustments

# The work of a fit goes as spells x nodes x unknowns. A city's network gets fewer spells.
_MOST_WORK, _FEWEST_SPELLS = 2e7, 150
_OTHER_UNKNOWNS = 25
_RETRACKS = 2


@dataclass(frozen=True)
class Finding:
    """What became of one unknown. Factors are on the value in the user's model."""

    kind: str
    id: str
    name: str
    before: float
    after: float
    doubt: float
    verdict: Verdict
    partners: tuple[str, ...] = ()


@dataclass(frozen=True)
class Calibration:
    adopted: bool
    adjustments: Adjustments  # as fitted, adopted or not
    findings: tuple[Finding, ...]
    wear: tuple[Wear, ...]
    notes: tuple[str, ...]
    start: datetime
    unseen_start: datetime
    end: datetime
    step_s: int
    old: Trial
    new: Trial

    @property
    def before(self) -> Errors:
        return self.old.errors

    @property
    def after(self) -> Errors:
        return self.new.errors

    @property
    def reason(self) -> str:
        if self.after.astray:
            return (
                "Even fitted, the model's pumps are out by over half of their flow or power. "
                "Check that the history has their speeds, and that it belongs to this model."
            )
        verdict = "better" if self.adopted else "no better"
        words = f"The fit predicts unseen hours {verdict} than the model in use"
        if self.after.level_m is None or self.before.level_m is None:
            return f"{words}."
        errors = f"{self.after.level_m:.3f} m against {self.before.level_m:.3f} m"
        return f"{words}: its levels are out by {errors}."


def calibrate(site: Site, history: History, tariffs: Tariffs | None = None) -> Calibration:
    """Fits all but the latest hours, starting from the site's present adjustments, and tries the
    result on those hours. Raises ThinHistoryError if there is too little to go on.
    """
    site.need_model("calibration")
    present, plain = site.model.adjustments, corrected(site, Adjustments())
    history = history.trimmed().latest(site.settings.calibration.days)
    stage = Stage(plain, make_record(plain, history))
    first = first_unseen_row(stage.record)
    snapshots = snapshots_of(stage, present, first)
    unknowns = list_unknowns(stage, pipe_groups(snapshots, present))
    start = _with_metered_demand(stage, with_own_efficiencies(stage, present), first)
    found = fit(snapshots, start, unknowns)
    # The levels of tanks with no sensor are the model's own, and so move with the fit.
    for _ in range(0 if stage.record.gauged.all() else _RETRACKS):
        snapshots = snapshots_of(stage, found.adjustments, first)
        found = fit(snapshots, start, unknowns)
    old, new = (try_model(stage, a, snapshots.track, first) for a in (present, found.adjustments))
    return Calibration(
        adopted=is_better(new.errors, old.errors) and not new.errors.astray,
        adjustments=found.adjustments,
        findings=_findings(stage, present, found, unknowns),
        wear=pump_wear(snapshots, found.adjustments, seen_pumps(unknowns, found), tariffs),
        notes=stage.record.notes,
        start=history.start,
        unseen_start=history.time(first),
        end=history.time(len(history)),
        step_s=history.step_s,
        old=old,
        new=new,
    )


def snapshots_of(stage: Stage, adjustments: Adjustments, stop: int) -> Snapshots:
    network = stage.site.network
    work = len(network.links) * (len(network.pumps) + _OTHER_UNKNOWNS)
    most = max(int(_MOST_WORK / work), _FEWEST_SPELLS)
    snapshots = take_snapshots(stage, tracked(stage, adjustments), stop, most)
    if not snapshots.spells:
        raise ThinHistoryError("the history has no hours in which the levels and speeds are known")
    return snapshots


def seen_pumps(unknowns: list[Unknown], found: Fit) -> list[str]:
    pairs = zip(unknowns, found.evidence, strict=True)
    return [each.id for each, said in pairs if each.kind is HEAD and said.verdict != "unseen"]


def with_own_efficiencies(stage: Stage, present: Adjustments) -> Adjustments:
    """EPANET lowers a slowed pump's efficiency only if it has a curve, and a fit gives it one.

    Giving it one from the start keeps that step out of the Jacobian.
    """
    metered = {signal.id: 1.0 for signal in stage.record.readings if signal.name == "power"}
    return replace(present, pump_efficiency={**metered, **present.pump_efficiency})


def _with_metered_demand(stage: Stage, present: Adjustments, stop: int) -> Adjustments:
    factors = dict(present.node_demand)
    for zone, each in stage.factors.items():
        own_lps = modelled_lps(stage.site, stage.record, zone)[:stop]
        if (drawn := float(each[:stop] @ own_lps)) > 0:
            factors |= dict.fromkeys(stage.site.zones[zone], drawn / float(own_lps.sum()))
    return replace(present, node_demand=factors)


def _findings(
    stage: Stage, present: Adjustments, found: Fit, unknowns: list[Unknown]
) -> tuple[Finding, ...]:
    rows = list(zip(unknowns, found.evidence, found.logs.tolist(), strict=True))
    for zone in stage.factors:
        ratios = stage.record.demand_lps[zone] / np.nanmean(stage.record.demand_lps[zone])
        doubt = float(np.nanstd(np.diff(ratios)) / (2 * np.isfinite(ratios).sum()) ** 0.5)
        metered = Unknown(DEMAND, zone, stage.site.zones[zone])
        rows.append((metered, Evidence("fitted", np.nan_to_num(doubt)), 0.0))
    return tuple(
        Finding(
            kind=unknown.kind.name,
            id=unknown.id,
            name=str(unknown),
            before=unknown.factor(present),
            after=_factor_after(unknown, present, found, said, log),
            doubt=said.doubt,
            verdict=said.verdict,
            partners=tuple(map(str, said.partners)),
        )
        for unknown, said, log in rows
    )


def _factor_after(
    unknown: Unknown, present: Adjustments, found: Fit, said: Evidence, log: float
) -> float:
    if unknown.kind is METER:
        return float(np.exp(log))
    return unknown.factor(found.adjustments if said.verdict in ("fitted", "shared") else present)
