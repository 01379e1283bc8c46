"""Every number that tunes the default search.

Effort is counted in work and not in time, so that the same request gives the same plan. A number
in "days" is a share of a day's cost (`CostScale.day`). A speed radius is a share of the top speed.
"""

import math
from dataclasses import dataclass, replace

from pumpwright.planning.problem import Problem

# Comparing schedules
NO_GAIN_DAYS = 5e-5  # a smaller gain is numerical noise
SMALL_GAIN_DAYS = 3e-4  # a round that gains less, with the next, counts as idle
SMALL_GAIN_OF_PENALTY = 0.02
LARGE_GAIN_DAYS = 0.002

# Rounds of choosing combinations
EXTRA_ROUNDS = 4  # allowed while they still reduce a large violation
RESTART_GAP_DAYS = 0.004  # with no change of combination, a wider gap causes a fresh start
FOLLOW_DAYS = 0.01  # the next linearisation is around any trial this near the best
BLOCK_FOLLOW_DAYS = 0.2  # the same between blocks, which repair each other's violations
BLOCK_ROUNDS = 2  # over all the blocks. More are made only to mend a large violation
MIN_CHANGES = 2  # the limit on changed combinations shrinks each round, down to this
OUT_OF_RANGE_SHARE = 0.5  # of a tank's height: levels this far out make a misleading model
CLOSE_GAP_DAYS = 0.002  # a smaller gap to the relaxation is not worked on
GAP_PENALTY_FACTOR = 4  # widens the gap tolerances when penalties dominate the objective

# Successive linear programming: the first trust radius for each purpose
FLAT_START_RADIUS = 0.05
ROUND_RADIUS = 0.03
LOCAL_RADIUS = 0.02
BLOCK_RADIUS = 0.015
FINE_RADIUS = 0.005
FINE_REFINEMENTS = 4
RADIUS_AFTER_FAILURE, RADIUS_AFTER_SMALL_GAIN, RADIUS_WHILE_INFEASIBLE = 0.35, 0.55, 1.5  # factors
KEEP_RADIUS_RATIO, GROW_RADIUS_RATIO = 0.6, 0.7  # of the real gain to the predicted one

# Repair
REPAIR_PROGRESS = 0.05  # a repair must remove this share of the hard penalty to count
REPAIR_RADIUS_FACTOR = 0.85
MAX_UNDOS = 2
MAX_RETIMED_GROUPS = 3
SPEEDS_REPAIR_M = 0.05  # a smaller level violation is left to the speeds
DEADHEAD_SPEED_STEP = 0.03

# Speed jumps
JUMPS_TRIED, JUMP_REFINEMENTS = 4, 6
JUMP_SHARE = 0.2  # of the speed range: the smallest change that counts as a jump

# Verification by replay
MAX_REPLAYS = 5
VERIFY_TIME_SHARE = 0.12  # of the time limit: a search that is cut short must still be repaired
REFINEMENTS_AFTER_REPLAY, REPAIRS_AFTER_REPLAY = 3, 2

# The second search, when limits stay broken
SECOND_SEARCH_TIME_SHARE = 0.6  # of the time limit
EASED_SUPPLY_FACTOR = 5.0
EASED_RESERVE_FACTOR = 0.1  # where it must give way. It still outweighs the cost of the water
EASED_BELOW_FLOOR_M = 50.0  # as far as a quick run lets a level fall

# Diving and branch and bound
INTEGER_TOLERANCE = 1e-4
DIVE_WORK = 2.5e8  # for each program, in `Program.work`: a few seconds
SPENT_BATCH = 0.4
DIVE_GAIN_DAYS = 1e-5  # a new dive must gain this much
FREED_DAY_SHARES = (0.2, 0.5)  # the range of the span that a new dive frees
BLEND_SHARE = 0.25  # of the speed range: candidates further apart do not blend accurately
BLEND_TOLERANCE = 0.1  # the share that such candidates may have
MAX_BLEND_REPAIRS = 4
ASSIGNMENT_NODES, ASSIGNMENT_GAP, ASSIGNMENT_SECONDS = 200, 1e-3, 5.0
ASSIGNMENT_WEIGHT = 100.0  # of a commitment violation, where a start costs 1

# Dynamic programming
DP_RADIUS_WEIGHT = 0.25  # of a level beyond the radius, as a share of a level limit's basic weight
DP_FINEST_CELL_SHARE = 0.002  # of a tank's height
DP_CELL_SHRINK, DP_CELL_GROWTH, DP_MAX_GROWTHS = 1.15, 1.25, 12  # cells adapt to the width
DP_PRUNE_DAYS = 0.06  # states this far above the best are dropped
DP_CAUTION, DP_CAUTION_M = 8, 0.02  # the cautious ranking's factor on penalties, and end margin
DP_PRESSURE_WITHIN_M = 15.0  # nodes with a wider margin are ignored
DP_FREE_PEAK = 1.02  # times the run's peak power, which is already paid for
DP_WIDTH_PER_TANK = 250  # states kept at each step, for each tank and each bank
DP_SHARED_REACH = 0.05  # two groups are timed together if both affect some tank this much
DP_BAD_FLOW_DAYS = 0.5  # for a step in which a pump's flow is out of range
EXTRA_CYCLES = 2  # of the heavy passes alone, while a limit stays broken
DP_SPARE_STARTS = 1  # with more to spare, states are not kept apart by the starts that they used
DP_FULL_WITHIN_M = 0.05


@dataclass(frozen=True)
class Pass:
    """One pass of dynamic programming.

    Levels keep within `radius`, a share of each tank's height, of where they were, unless that is
    outside their limits. A light penalty leaves small violations to a later pass, or to the speeds.
    """

    radius: float
    penalty_share: float = 0.25
    others_share: float | None = None  # for tanks that other groups fill, and can set right later
    combinations: int = 24  # the most, of the groups that are timed together
    noise: float = 0.0  # on each step's cost, as a share. With any, even a worse schedule is taken
    patience: int = 8  # simulated schedules in a row that are no better, before the rest go untried


PERTURBING_PASS = Pass(0.3, others_share=0.1, combinations=8, noise=0.05, patience=0)
MENDING_PASS = Pass(1.0, 2.0, others_share=0.05, patience=2)  # after a dive has rounded its pumps
_RISING_PENALTY = (
    Pass(1.0, others_share=0.02, combinations=8, patience=1),
    Pass(0.5, others_share=0.05, combinations=8, patience=1),
    Pass(0.3, combinations=8, patience=2),
    Pass(0.15, 1.0, patience=4),
    Pass(0.05, 8.0),
)
_FEW_LINKS, _SEVERAL_LINKS = 4, 10  # fewer can afford finer passes, and more cycles
_PERTURBED_CYCLES = 8
_PERTURBED_STEPS = 48  # with more, a cycle's work grows as their square, and so fewer are made
_FINEST_PASSES = (Pass(0.15, 1.0), Pass(0.06, 2.0, patience=12), Pass(0.02, 8.0, patience=30))


@dataclass(frozen=True)
class Effort:
    """The numbers that depend on the size of the network, and on whether there is a last plan."""

    rounds: int = 10
    patience: int = 3  # idle rounds in a row that end the phase
    margin_m: float = 0.0005  # kept from a level limit, for the error of the linear model
    repairable_days: float = 0.03  # refining the speeds can repair a hard penalty below this
    speeds: int = 9  # tabulated for each combination
    refinements: int = 5  # after each round
    last_refinements: int = 8
    repairs: int = 4
    deadhead_repairs: int = 0  # after each trial
    jumps: int = 6
    dives: int = 14
    batch: float = 0.1  # the share of fractional combinations that a dive fixes at once
    regret_days: float = 0.002  # a dive reconsiders a choice that costs more
    narrow_dives: bool = False  # a dive keeps near the combinations that its relaxation first used
    nodes: int = 50  # of branch and bound, where dives leave a gap wider than the next
    wide_gap_days: float = 0.015
    passes: tuple[Pass, ...] = tuple(map(Pass, (1.0, 0.3, 0.15, 0.08, 0.04, 0.02)))
    cycles: int = 4  # of those passes, where no speed can vary
    enough_cycles: float = math.inf  # once the schedule is feasible
    perturbs: bool = False  # between cycles. A few pumps are timed all together, and need none
    dp_width: int = 4000  # states kept at each step
    dp_trials: int = 30  # of the best schedules, simulated
    switch_moves: int = 200  # simulated, if those leave a tank outside a limit


_LARGE = Effort(
    rounds=4,
    margin_m=0.012,
    repairable_days=0.1,
    speeds=3,
    refinements=2,
    last_refinements=5,
    repairs=6,
    deadhead_repairs=3,
    jumps=0,
    dives=0,
    batch=0.4,
    regret_days=0.05,
    narrow_dives=True,
    nodes=0,
    passes=(Pass(0.2),),
    dp_width=500,
    dp_trials=4,
    switch_moves=0,
)


def effort_for(problem: Problem) -> Effort:
    """A warm start from the last plan needs far less work."""
    effort = _LARGE if problem.large else Effort()
    if problem.periodic and len(problem.links) > _SEVERAL_LINKS:  # the table takes most time
        effort = replace(effort, speeds=min(effort.speeds, 5))
    if not problem.has_variable_speeds:
        # Dynamic programming does the work, so a rough dive will do.
        links = len(problem.links)
        passes = _RISING_PENALTY[:3] + (
            _FINEST_PASSES if links <= _FEW_LINKS else _RISING_PENALTY[3:]
        )
        perturbs = links > _FEW_LINKS
        cycles = 1 if links > _SEVERAL_LINKS else _PERTURBED_CYCLES if perturbs else effort.cycles
        effort = replace(
            effort,
            batch=0.3,
            regret_days=math.inf,
            passes=passes,
            cycles=cycles,
            enough_cycles=cycles * (_PERTURBED_STEPS / problem.steps) ** 2
            if perturbs
            else math.inf,
            perturbs=perturbs,
        )
    if problem.previous is None:
        return effort
    return replace(
        effort,
        rounds=1,
        speeds=min(effort.speeds, 5),
        refinements=3,
        last_refinements=0,
        repairs=effort.repairs // 2,
        wide_gap_days=0.15,
        dives=effort.dives // 5,
        passes=(Pass(0.2), Pass(0.04, 0.25 if problem.has_variable_speeds else 8.0)),
        cycles=1,
        dp_width=min(effort.dp_width, 1000),
        dp_trials=min(effort.dp_trials, 8),
        switch_moves=0,
    )
