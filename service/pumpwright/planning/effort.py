"""How hard the search tries. It is counted in work, not time, so that a plan can be repeated."""

from dataclasses import dataclass, replace

from pumpwright.planning.problem import Problem

_MANY_LINKS, _MANY_NODES = 24, 1500


@dataclass(frozen=True)
class Effort:
    rounds: int = 10  # of choosing modes; twice as many while no plan is sound
    patience: int = 3  # rounds in a row that may gain nothing
    speeds: int = 9  # tabulated for each mode
    polishes: int = 5  # after each choice
    last_polishes: int = 8
    dives: int = 14
    batch: float = 0.1  # the share of doubtful modes that a dive settles at once
    regret: float = 0.002  # a dive reconsiders a choice that costs this share of a day
    nodes: int = 50  # of branch and bound, where dives leave a wide gap
    sweep_radii: tuple[float, ...] = (1.0, 0.3, 0.15, 0.08, 0.04, 0.02)  # shares of a tank's height
    sweep_width: int = 4000
    sweep_trials: int = 30  # of each sweep's best, simulated


def effort_for(problem: Problem) -> Effort:
    effort = Effort()
    if len(problem.links) > _MANY_LINKS or len(problem.site.network.junctions) > _MANY_NODES:
        effort = Effort(
            rounds=3,
            patience=1,
            speeds=3,
            polishes=4,
            last_polishes=5,
            dives=0,
            batch=0.4,
            regret=0.05,
            nodes=0,
            sweep_radii=(0.2,),
            sweep_width=500,
            sweep_trials=2,
        )
    if problem.previous is None:
        return effort
    return replace(
        effort,
        rounds=1,
        speeds=min(effort.speeds, 5),
        polishes=3,
        last_polishes=0,
        dives=effort.dives // 5,
        sweep_radii=(0.2, 0.04),
        sweep_width=min(effort.sweep_width, 1000),
        sweep_trials=min(effort.sweep_trials, 8),
    )
