"""The default method: choose modes on a linear model, polish the speeds, simulate, and again.

Every move is proposed by a linear model and judged by simulation, so an error of the model costs
time and never soundness.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from math import prod

import numpy as np

from pumpwright.planning.effort import effort_for
from pumpwright.planning.focus import teams, trouble
from pumpwright.planning.judge import Verdict
from pumpwright.planning.linear import Linear
from pumpwright.planning.links import Flags
from pumpwright.planning.modes import Chooser, leaps, widened
from pumpwright.planning.options import focused, nudged, tabulated
from pumpwright.planning.plant import OutOfTimeError
from pumpwright.planning.problem import Problem
from pumpwright.planning.program import Solution
from pumpwright.planning.revival import revived
from pumpwright.planning.roster import chosen_controls, rostered
from pumpwright.planning.stations import Layout, Station, counts_of, find_layout
from pumpwright.planning.survey import was_full
from pumpwright.planning.sweep import Sweep
from pumpwright.planning.transitions import transitions
from pumpwright.planning.workbench import Workbench
from pumpwright_adapters.epanet.network import Floats

log = logging.getLogger(__name__)

# Shares of a day's cost.
_CLOSE_GAP, _WORTH_A_TRY = 0.002, 0.004
_NO_GAIN, _SMALL_GAIN, _STRIDE, _NEARLY, _MENDABLE = 5e-5, 3e-4, 0.002, 0.01, 0.03
_MOST_SWEPT_MODES, _MOST_RETIMED, _LEAPS_TRIED = 24, 3, 4
_MOST_REPLAYS, _EXTRA_ROUNDS = 5, 4
_RUNAWAY_SHARE = 0.5  # of a tank's height


def _runs_away(problem: Problem, verdict: Verdict) -> bool:
    """Whether a model made along these levels would mislead: far out, or mostly at the roofs."""
    bounds = problem.bounds
    outside_m = np.maximum(bounds.low_m - verdict.run.level_m, verdict.run.level_m - bounds.high_m)
    far = outside_m > _RUNAWAY_SHARE * (bounds.roof_m - bounds.low_m.min(axis=0))
    mostly_full = 2 * was_full(problem, verdict.run).sum() > far[1:].size
    return bool(far.any() or (mostly_full and problem.previous is None))


class Search:
    def __init__(self, bench: Workbench) -> None:
        self._bench, self._problem, self._day = bench, bench.problem, bench.stakes.day
        self._effort = effort_for(bench.problem)
        self._layout = Layout((), np.empty(0), (), np.empty(0, dtype=bool))
        self._margin_m = self._effort.margin_m
        self._worth: Floats | None = None
        self._hope = np.inf  # what the last relaxation could have gained
        self._random = np.random.default_rng(0)
        self._varies = any(link.low < link.high for link in self._problem.links)
        self.relaxed_cost: float | None = None  # if modes could be blended: about the best possible
        self.priced: tuple[Linear, Solution] | None = None  # whose duals price the limits

    def best(self) -> Verdict:
        """The best schedule found, as replayed."""
        bench = self._bench
        with suppress(OutOfTimeError):
            self._search(bench.best)
        for turn in range(_MOST_REPLAYS):
            if bench.best is not bench.proven:
                bench.replayed(bench.best.controls)
            assert bench.proven is not None
            if bench.best.sound or bench.best.breach > self._day or turn + 1 == _MOST_REPLAYS:
                break
            self._margin_m *= 2
            with suppress(OutOfTimeError):
                current = self._mended(self._polished(before := bench.best, 0.005, 3), 2)
                self._swept(current, self._effort.sweep_radii[-2:] * (not current.sound))
            if bench.best is before and not self._varies:
                break
        bench.fall_back(1 if bench.out_of_time() else _MOST_REPLAYS)
        assert bench.proven is not None
        return bench.proven

    def _search(self, current: Verdict) -> None:
        bench, effort = self._bench, self._effort
        self._layout = find_layout(
            self._problem, bench.plant, current.run, current.controls, bench.out_of_time
        )
        if _runs_away(self._problem, current):
            current = self._polished(self._chosen(current, None, flat=True), 0.05, effort.polishes)
        current = self._by_teams(current) if self._problem.large else self._rounds(current)
        current = self._swept(current, effort.sweep_radii[:2])
        if effort.last_polishes:
            current = self._leapt(self._polished(current, 0.02, effort.last_polishes))
            current = bench.replayed(min(current, bench.best, key=self._promise).controls)
            self._polished(self._swept(current, effort.sweep_radii[2:]), 0.005, 4)

    def _rounds(self, best: Verdict) -> Verdict:
        """Walks on from a trial that is nearly the best, since the model errs least near its run.

        A trial that is far worse sends the walk back, and fewer modes may change next time.
        Where no mode changes though the relaxation promises more, the modes are chosen afresh.
        """
        effort, current, idle, stuck = self._effort, best, 0, False
        rounds = effort.rounds if self._varies else 1
        cells = changes = self._problem.steps * len(self._layout.stations)
        for turn in range(rounds + _EXTRA_ROUNDS):
            if idle >= effort.patience or (turn >= rounds and (idle or self._mendable(best))):
                break
            trial = self._chosen(current, None if stuck else changes, afresh=stuck)
            settled = ((trial.controls > 0) == (current.controls > 0)).all()
            trial = self._polished(trial, 0.03, effort.polishes)
            if not self._mendable(best):
                trial = self._mended(trial, effort.mends)
            gain = self._promise(best) - self._promise(trial)
            best = trial if gain > 0 else best
            idle = 0 if gain > _SMALL_GAIN * self._day + 0.02 * best.breach else idle + 1
            stuck = bool(idle and settled)
            if idle and self._hope < (_WORTH_A_TRY if stuck else _SMALL_GAIN) * self._day:
                break
            if (
                trial.mild_merit < best.mild_merit + _NEARLY * self._day
                and self._promise(trial) < self._promise(best) + self._day
            ):
                current, changes = trial, max(changes * 2 // 3, cells // 6, 2)
            else:
                current, changes = best, max(changes // 3, 2)
        return best

    def _by_teams(self, best: Verdict) -> Verdict:
        """In a large network, the effects of all stations changing at once are far from adding up.

        So a team of stations that hardly interact changes modes, while the others trim speeds.
        """
        effort, current = self._effort, best
        for _ in range(effort.rounds if self._varies else 1):
            before = best
            for team in teams(self._layout):
                cells = np.tile(team, (self._problem.steps, 1))
                trial = self._chosen(current, None, focus=(cells, 0.02))
                trial = self._polished(trial, 0.015, effort.polishes)
                best = min(best, trial, key=self._promise)
                current = trial if trial.merit < best.merit + 0.2 * self._day else best
            current = best = self._bench.replayed(self._mended(best, effort.mends).controls)
            if self._promise(before) - self._promise(best) < _STRIDE * self._day:
                break
        return best

    def _mended(self, best: Verdict, most: int) -> Verdict:
        """Changes modes only where limits are missed: far less to measure, and far less to err."""
        current, radius, idle = best, 0.02, 0
        for _ in range(most if self._varies else 0):
            cells = trouble(self._problem, self._layout, current)
            if not cells.any() or idle > 1:
                break
            if idle:
                current = self._retimed(best)
            else:
                current = self._chosen(current, None, focus=(cells, radius))
                current = self._polished(current, radius, 1)
            idle = 0 if current.merit < best.merit - 0.05 * best.breach else idle + 1
            best, radius = min(best, current, key=self._promise), max(radius * 0.85, 0.005)
        return best

    def _leapt(self, best: Verdict) -> Verdict:
        """Tries speeds that no polish would reach, while the relaxation promises far more."""
        if self.priced is None or not _MENDABLE * self._day < self._hope < np.inf:
            return best
        for _ in range(self._effort.leaps):
            trials = (
                self._polished(self._polished(self._tried(controls), 0.03, 6), 0.005, 4)
                for controls in islice(leaps(*self.priced, best.controls), _LEAPS_TRIED)
            )
            to_beat = self._promise(best) - _NO_GAIN * self._day
            if (better := next((t for t in trials if self._promise(t) < to_beat), None)) is None:
                break
            best = better
        return best

    def _retimed(self, current: Verdict) -> Verdict:
        """Sweeps each station in trouble. A dive cannot move a run that a start limit holds."""
        troubled = trouble(self._problem, self._layout, current).any(axis=0)
        for station in self._random.permutation(np.flatnonzero(troubled))[:_MOST_RETIMED]:
            if not current.sound:
                current = self._sweep(current, self._layout.stations[station], 1.0)
        return current

    def _mendable(self, verdict: Verdict) -> bool:
        """Whether its misses are small enough for a polish to mend."""
        return verdict.sound or (self._varies and verdict.breach < _MENDABLE * self._day)

    def _promise(self, verdict: Verdict) -> float:
        return verdict.mild_merit if self._mendable(verdict) else verdict.merit

    def _chosen(
        self,
        current: Verdict,
        changes: int | None,
        *,
        flat: bool = False,
        afresh: bool = False,
        focus: tuple[Flags, float] | None = None,
    ) -> Verdict:
        bench, effort = self._bench, self._effort
        options = tabulated(self._problem, self._layout, current.controls, effort.speeds)
        if focus:
            options = focused(self._problem, self._layout, options, *focus)
        model, roofs = (
            bench.linearised_flat(current.run, options)
            if flat
            else bench.linearised(current.run, options, 2 * self._margin_m)
        )
        chooser = Chooser(model, roofs, effort, bench.left_s)
        if changes is not None and changes < chooser.present.sum():
            chooser.limit_changes(changes)
        if (relaxed := chooser.relaxed(chooser.possible)) is None:
            return current
        self._worth, self.priced = model.worth(relaxed), (model, relaxed)
        if not focus:
            self._hope = current.mild_merit - relaxed.objective
            if changes is None or changes >= chooser.present.sum():
                self.relaxed_cost = relaxed.objective
        starts = (
            chooser.dive(chooser.possible, relaxed),
            None if flat or afresh else chooser.relaxed(chooser.present),
        )
        found = min(filter(None, starts), key=lambda each: each.objective, default=None)
        if found is None:
            return current
        if not flat and self._varies:
            found = self._narrowed(chooser, found, relaxed)
        found = found if effort.hasty else chooser.truly_blended(found)
        trial = self._tried(chosen_controls(model, found))
        log.debug("relaxed %.2f, whole %.2f: %s", relaxed.objective, found.objective, trial)
        return trial

    def _tried(self, controls: Floats) -> Verdict:
        trial = self._bench.tried(controls)
        for _ in range(self._effort.revivals):
            if (controls == (controls := revived(self._problem, self._layout, trial))).all():
                break
            trial = self._bench.tried(controls)
        return trial

    def _narrowed(self, chooser: Chooser, found: Solution, relaxed: Solution) -> Solution:
        """Works on the gap to the relaxation, by dearer means the wider it stays."""
        effort = self._effort
        scale = max(
            self._day, relaxed.objective * 4 - self._day * 4
        )  # beyond hope, gaps matter less
        if found.objective - relaxed.objective > _CLOSE_GAP * scale:
            found = chooser.improved(found, self._random)
        if effort.nodes and found.objective - relaxed.objective > effort.wide_gap * scale:
            near = chooser.used(relaxed) | widened(chooser.used(found))
            found = chooser.search(near, found, effort.nodes, _CLOSE_GAP)
        return found

    def _polished(self, current: Verdict, radius: float, most: int) -> Verdict:
        """Successive linear programs in a trust region, with the modes fixed."""
        bench = self._bench
        for _ in range(most if self._varies else 0):
            options = nudged(self._problem, self._layout, current.controls, radius)
            model, roofs = bench.linearised(current.run, options, self._margin_m)
            if (found := roofs.settled(bench.left_s())) is None:
                break
            if current.sound and current.merit - found.objective < _NO_GAIN * self._day:
                break
            trial = self._tried(chosen_controls(model, found))
            log.debug("  polished by %.4f to %.2f: %s", radius, found.objective, trial)
            if trial.merit < current.merit or trial.mild_merit < current.mild_merit:
                current, radius = trial, radius * self._growth(current, trial, found.objective)
            else:
                radius *= 0.35
        return current

    def _growth(self, before: Verdict, after: Verdict, hoped: float) -> float:
        """The region grows while it is all that keeps limits from being met, and else closes in."""
        still_short = hoped - after.cost > _MENDABLE * self._day
        if still_short and before.merit - after.merit > 0.7 * (before.merit - hoped):
            return 1.5
        gain, hoped_gain = before.mild_merit - after.mild_merit, before.mild_merit - hoped
        return 1.0 if gain > max(_STRIDE * self._day, 0.6 * hoped_gain) and hoped_gain > 0 else 0.55

    def _swept(self, current: Verdict, radii: tuple[float, ...]) -> Verdict:
        for turn, radius in enumerate(radii):
            for units in self._on_off_groups(turn):
                current = self._sweep(current, units, radius)
        return current

    def _sweep(self, current: Verdict, units: Station, radius: float) -> Verdict:
        bench, effort, problem = self._bench, self._effort, self._problem
        if self._worth is None:
            return current
        layout = replace(self._layout, stations=(units,))
        table = transitions(bench, current, layout)
        days = Sweep(problem, bench.stakes, table, self._worth, radius).best(
            effort.sweep_width, bench.out_of_time
        )
        trials = []
        for modes in islice(days, effort.sweep_trials):
            if bench.out_of_time():
                raise OutOfTimeError
            controls = table.controls[np.arange(problem.steps), modes]
            trials.append(bench.tried(rostered(problem, units, controls, current.controls)))
        trial = min(trials, key=lambda each: each.cost + each.penalty / 4, default=current)
        log.debug("swept within %.2f: %s; best %s", radius, trial, bench.best)
        if not self._varies:
            return trial if trial.penalty <= max(current.penalty, self._day) else current
        return min(current, self._polished(trial, 0.02, effort.polishes), key=self._promise)

    def _on_off_groups(self, turn: int) -> Iterator[Station]:
        """Stations with no speed to trim, a few together, and with other neighbours each turn."""
        links = self._problem.links
        rigid = [
            s for s in self._layout.stations if all(links[u[0]].low == links[u[0]].high for u in s)
        ]
        group: Station = ()
        for station in np.random.default_rng(turn).permutation(len(rigid)):
            if (
                prod(len(counts_of(self._problem, u)) for u in group + rigid[station])
                > _MOST_SWEPT_MODES
            ):
                yield group
                group = ()
            group += rigid[station]
        if any(links[unit[0]].kind == "pump" for unit in group):
            yield group
