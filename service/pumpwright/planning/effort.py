"""How hard the search tries. It is counted in work, not time, so that a plan can be repeated."""

from dataclasses import dataclass, replace

from pumpwright.planning.problem import Problem


@dataclass(frozen=True)
class Effort:
    rounds: int = 10  # of choosing modes; more while they still mend a broken limit
    patience: int = 3  # rounds in a row that may gain nothing
    margin_m: float = 0.0005  # kept from a level's limit, for the error of the linear model
    speeds: int = 9  # tabulated for each mode
    polishes: int = 5  # after each choice
    last_polishes: int = 8
    mends: int = 4  # changes of mode only where limits are missed, after the rounds
    revivals: int = 0  # of pumps that lift nothing, after each trial
    leaps: int = 6  # of one step to a far speed, after the rounds
    dives: int = 14
    batch: float = 0.1  # the share of doubtful modes that a dive settles at once
    regret: float = 0.002  # a dive reconsiders a choice that costs this share of a day
    hasty: bool = False  # whether a dive keeps near the modes that its relaxation first used
    nodes: int = 50  # of branch and bound, where dives leave a gap wider than the next
    wide_gap: float = 0.015  # a share of a day's cost
    sweep_radii: tuple[float, ...] = (1.0, 0.3, 0.15, 0.08, 0.04, 0.02)  # shares of a tank's height
    sweep_width: int = 4000
    sweep_trials: int = 30  # of each sweep's best, simulated


def effort_for(problem: Problem) -> Effort:
    effort = Effort()
    if problem.large:
        effort = Effort(
            rounds=4,
            margin_m=0.004,
            mends=6,
            speeds=3,
            polishes=2,
            last_polishes=5,
            revivals=3,
            leaps=0,
            dives=0,
            batch=0.4,
            regret=0.05,
            hasty=True,
            nodes=0,
            sweep_radii=(0.2,),
            sweep_width=500,
            sweep_trials=4,
        )
    if problem.previous is None:
        return effort
    return replace(
        effort,
        rounds=1,
        speeds=min(effort.speeds, 5),
        polishes=3,
        last_polishes=0,
        mends=effort.mends // 2,
        wide_gap=0.15,
        dives=effort.dives // 5,
        sweep_radii=(0.2, 0.04),
        sweep_width=min(effort.sweep_width, 1000),
        sweep_trials=min(effort.sweep_trials, 8),
    )
