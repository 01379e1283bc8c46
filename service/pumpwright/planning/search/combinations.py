"""Chooses each group's combination in each step: the integer part of the program."""

from collections.abc import Callable

import numpy as np

from pumpwright.planning.constraints.altitude_valves import AltitudeValves
from pumpwright.planning.evaluation import Evaluation
from pumpwright.planning.linear.candidates import restrict_to_cells, tabulate_combinations
from pumpwright.planning.linear.model import LinearModel
from pumpwright.planning.linear.program import Solution
from pumpwright.planning.search import settings
from pumpwright.planning.search.context import SearchContext
from pumpwright.planning.search.incumbent import Relaxation
from pumpwright.planning.search.pump_assignment import schedule_of
from pumpwright.planning.search.settings import Effort
from pumpwright_adapters.units import Flags, Floats, Ints


def choose_combinations(
    context: SearchContext,
    current: Evaluation,
    max_changes: int | None = None,
    *,
    flat: bool = False,
    restart: bool = False,
    focus: tuple[Flags, float] | None = None,
) -> Evaluation:
    """Solves the mixed-integer program around a schedule, and simulates the result.

    `flat` linearises around constant levels. `flat` and `restart` ignore the present combinations.
    `focus` is the steps and groups that may change, and the speed radius for the others.
    """
    problem, effort, incumbent = context.problem, context.effort, context.incumbent
    candidates = tabulate_combinations(problem, context.grouping, current.controls, effort.speeds)
    if focus:
        candidates = restrict_to_cells(problem, context.grouping, candidates, *focus)
    if flat:
        model, valves = context.linearise_flat(current.run, candidates)
    else:
        model, valves = context.linearise(current.run, candidates, 2 * effort.margin_m)
    dives = _Dives(model, valves, effort, incumbent.left_s)
    is_limited = max_changes is not None and dives.limit_changes(max_changes)
    if (relaxed := dives.solve_relaxation(dives.possible)) is None:
        return current
    incumbent.relaxation = Relaxation(model, relaxed)
    if not focus:
        incumbent.gap = current.repaired_merit - relaxed.objective
        incumbent.relaxed_cost = incumbent.relaxed_cost if is_limited else relaxed.objective

    starts = [dives.dive(dives.possible, relaxed)]
    if not (flat or restart):
        starts.append(dives.solve_relaxation(dives.present))
    if (found := min(filter(None, starts), key=lambda each: each.objective, default=None)) is None:
        return current
    if focus and problem.large and all(starts):
        found = dives.recombine(found, max(filter(None, starts), key=lambda each: each.objective))
    if context.problem.has_variable_speeds and not flat:
        found = _close_gap(context, dives, found, relaxed)
    if not effort.narrow_dives:
        found = dives.forbid_wide_blends(found)
    return context.simulate(schedule_of(model, found))


def _close_gap(
    context: SearchContext, dives: "_Dives", found: Solution, relaxed: Solution
) -> Solution:
    """More dives if the gap to the relaxation is open, and branch and bound if it stays wide."""
    effort, day = context.effort, context.day
    scale = max(day, (relaxed.objective - day) * settings.GAP_PENALTY_FACTOR)
    if found.objective - relaxed.objective > settings.CLOSE_GAP_DAYS * scale:
        found = dives.improve(found, context.random)
    if (
        not dives.is_spent
        and effort.nodes
        and found.objective - relaxed.objective > effort.wide_gap_days * scale
    ):
        near = dives.used(relaxed) | _widen(dives.used(found))
        found = dives.branch_and_bound(near, found, effort.nodes, settings.CLOSE_GAP_DAYS)
    return found


class _Dives:
    """Diving heuristics. A set of combinations is an array of flags, by step and combination."""

    def __init__(
        self,
        model: LinearModel,
        valves: AltitudeValves,
        effort: Effort,
        left_s: Callable[[], float],
    ) -> None:
        assert model.candidates.combination is not None
        self._model, self._valves, self._left_s = model, valves, left_s
        self._effort = effort
        self._combination: Ints = model.candidates.combination
        self._steps = np.arange(len(self._combination))[:, None]
        self._group = np.zeros(self._combination.max() + 1, dtype=int)
        self._group[self._combination] = model.candidates.group_index
        self.possible = self._by_combination(model.sensitivities.usable) > 0
        self.present = self._by_combination(model.candidates.present) > 0

    @property
    def is_spent(self) -> bool:
        """Past its budget, a dive ends in a few large batches, and no other begins."""
        return self._model.program.work > settings.DIVE_WORK

    def limit_changes(self, maximum: int) -> bool:
        """Call it before solving. Returns whether the limit can bind."""
        if maximum >= self.present.sum():
            return False
        stays = self._model.share[self.present[self._steps, self._combination]]
        self._model.program.add_constraint(
            "unchanged", [(stays[None], 1.0)], [self.present.sum() - maximum], np.inf
        )
        return True

    def used(self, found: Solution) -> Flags:
        return self._by_combination(found.values[self._model.share]) > settings.INTEGER_TOLERANCE

    def solve_relaxation(self, allowed: Flags) -> Solution | None:
        self._valves.release()
        return self._solve_within(allowed)

    def dive(
        self, allowed: Flags, found: Solution | None, cutoff: float = np.inf
    ) -> Solution | None:
        """Fixes the combinations with the largest shares, a batch at a time, until all are integer.

        `found` is the result of the last call, which was to `solve_relaxation` with the same set.
        """
        if found is not None and self._effort.narrow_dives:
            allowed = allowed & (_widen(self.used(found)) | self.present)
        while found is not None and found.objective < cutoff:
            share = self._by_combination(found.values[self._model.share])
            fractional = np.flatnonzero(
                (share > settings.INTEGER_TOLERANCE) & (share < 1 - settings.INTEGER_TOLERANCE)
            )
            if not fractional.size:
                return found
            surest = fractional[np.argsort(-share.flat[fractional], kind="stable")]
            batch_share = settings.SPENT_BATCH if self.is_spent else self._effort.batch
            batch = surest[: 1 + int(batch_share * fractional.size)]
            allowed, found = self._fix(allowed, found, batch)
        return None

    def improve(self, found: Solution, random: np.random.Generator) -> Solution:
        """Frees one group, or a few hours of all of them, at a time, and dives again."""
        steps, groups = len(self._steps), self._group.max() + 1
        for number in range(self._effort.dives):
            if self.is_spent:
                break
            since = (self._steps - random.integers(steps)) % steps
            freed = since < steps * random.uniform(*settings.FREED_DAY_SHARES)
            if number % 2:  # one group: at first for the whole day, and later for those hours
                whole_day = number < 2 * groups and groups > 1
                freed = (self._group == number // 2 % groups) & (freed | whole_day)
            cutoff = found.objective - settings.DIVE_GAIN_DAYS * self._model.scale.day
            allowed = self.used(found) | freed
            found = self.dive(allowed, self.solve_relaxation(allowed), cutoff) or found
        return found

    def recombine(self, best: Solution, other: Solution) -> Solution:
        """Takes each group's combinations from the other solution, where that is better.

        A coarse dive improves some groups and spoils others.
        """
        offered = self.used(other)
        for group in np.unique(self._group[(self.used(best) != offered).any(axis=0)]):
            trial = self._solve_within(np.where(self._group == group, offered, self.used(best)))
            best = trial if trial and trial.objective < best.objective else best
        return best

    def branch_and_bound(self, allowed: Flags, start: Solution, nodes: int, gap: float) -> Solution:
        """Branch and bound among these combinations."""
        model, program = self._model, self._model.program
        self._allow(allowed[self._steps, self._combination])
        self._valves.fix_far_from_changes(start)
        member = self._combination[:, None] == np.arange(len(self._group))[:, None]
        integer = program.copy()
        chosen = integer.add_variables("chosen", 0.0, allowed & self.possible, integer=True)
        rows = np.where(allowed & self.possible, 0.0, np.inf)
        integer.add_constraint(
            "chosen", [(model.share[:, None], member), (chosen[..., None], -1.0)], -rows, rows
        )
        values = np.append(self._valves.integer_values(start), self.used(start).astype(float))
        found = integer.solve_integer(values, nodes, gap, self._left_s())
        return found if found is not None and found.objective < start.objective else start

    def forbid_wide_blends(self, found: Solution) -> Solution:
        """Where cost is not convex in speed, a blend of far speeds looks better than any one is."""
        model = self._model
        controls = (
            model.candidates.controls - model.candidates.controls[:, :1]
        ) / model.problem.control_ranges
        firsts, group = model.candidates.firsts, model.candidates.group_index
        allowed = self.used(found)[self._steps, self._combination]
        for _ in range(settings.MAX_BLEND_REPAIRS):
            share = found.values[model.share]
            blend = np.add.reduceat(controls * share[..., None], firsts, axis=1)
            distance = np.where(allowed, np.abs(controls - blend[:, group]).max(axis=2), np.inf)
            reach = np.maximum(np.minimum.reduceat(distance, firsts, axis=1), settings.BLEND_SHARE)
            far = distance > reach[:, group] + 1e-9
            wide = np.add.reduceat(share * far, firsts, axis=1) > settings.BLEND_TOLERANCE
            if not wide.any():
                break
            allowed = allowed & ~(far & wide[:, group])
            self._allow(allowed)
            self._valves.release()
            found = self._valves.solve(self._left_s()) or found
        return found

    def _fix(self, allowed: Flags, found: Solution, picks: Ints) -> tuple[Flags, Solution | None]:
        taken = allowed.copy()
        for step, combination in zip(*np.unravel_index(picks, allowed.shape), strict=True):
            if taken[step, combination]:
                taken[step, self._group == self._group[combination]] = False
                taken[step, combination] = True
        after = self._solve_within(taken)
        max_loss = self._effort.regret_days * self._model.scale.day
        if after and (after.objective - found.objective <= max_loss or self.is_spent):
            return taken, after
        if len(picks) > 1:
            return self._fix(allowed, found, picks[: len(picks) // 4 + (len(picks) < 4)])
        excluded = allowed.copy()
        excluded.flat[picks] = False
        instead = self._solve_within(excluded)
        if instead and (after is None or instead.objective < after.objective):
            return excluded, instead
        return taken, after

    def _solve_within(self, allowed: Flags) -> Solution | None:
        self._allow(allowed[self._steps, self._combination])
        return self._valves.solve(self._left_s())

    def _allow(self, candidates: Flags) -> None:
        self._model.program.set_bounds(
            self._model.share, 0.0, candidates & self._model.sensitivities.usable
        )

    def _by_combination(self, by_candidate: Floats | Flags) -> Floats:
        total = np.zeros((len(self._steps), len(self._group)))
        np.add.at(total, (self._steps, self._combination), by_candidate)
        return total


def _widen(chosen: Flags) -> Flags:
    """These combinations, each also a step earlier and a step later."""
    return np.asarray(chosen | np.roll(chosen, 1, axis=0) | np.roll(chosen, -1, axis=0))
