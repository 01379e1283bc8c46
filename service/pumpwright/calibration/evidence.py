"""What a history can tell apart, read from the Jacobian of its errors.

Everything here is in units of each unknown's pull, so the pull adds the identity to the information
matrix, and a column's length says how many standard errors a likely change would cause.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pumpwright.calibration.cleaning import Flags
from pumpwright.calibration.unknowns import CAPACITY, METER, Unknown
from pumpwright_adapters.epanet.network import Floats

Verdict = Literal["fitted", "shared", "unchanged", "confounded", "unseen"]

_SEEN = 4.0  # information that would halve the doubt, were all else known
_CLEAR = 14.0  # fall in chi-squared; chance gives it once in 5,000 tries
_DOUBTFUL = 0.5  # of the pull
_MOST_PARTNERS = 3


@dataclass(frozen=True)
class Evidence:
    verdict: Verdict
    doubt: float  # a standard error, as a share of the value
    partners: tuple[Unknown, ...] = ()  # what it cannot be told from


def choose(unknowns: Sequence[Unknown], slopes: Floats, errors: Floats) -> Flags:
    """What to fit: all that is expected to drift and shows, and the rest if it clearly helps."""
    information, push = slopes.T @ slopes, slopes.T @ errors
    seen = np.diag(information) >= _SEEN
    optional = np.array([unknown.kind.on_evidence for unknown in unknowns])
    # Of two groups that explain as much, the smaller changes less that no signal has seen.
    price = _CLEAR + np.log1p([len(unknown.members) for unknown in unknowns])
    least = np.array([unknown.kind.least / unknown.kind.pull for unknown in unknowns])

    def changes(chosen: Flags) -> Floats:
        found = np.zeros(len(unknowns))
        held = information[np.ix_(chosen, chosen)] + np.eye(chosen.sum())
        found[chosen] = np.linalg.solve(held, push[chosen])
        return found

    def worth(chosen: Flags) -> float:
        return float(push @ changes(chosen) - price[chosen & optional].sum())

    chosen, free = seen & ~optional, seen & optional
    for _ in range(4 * free.sum()):
        flips = np.eye(len(unknowns), dtype=bool)[free]
        best = max([chosen, *(chosen ^ flip for flip in flips)], key=worth)
        if best is chosen:
            slight = chosen & (np.abs(changes(chosen)) < least)
            if not slight.any():
                break
            best, free = chosen & ~slight, free & ~slight
        chosen = best
    return np.asarray(chosen)


def weigh(unknowns: Sequence[Unknown], slopes: Floats, chosen: Flags) -> list[Evidence]:
    """Doubts allow for the pipes and leaks that were left alone, which may be out all the same."""
    information = slopes.T @ slopes
    counted = chosen | [unknown.kind not in (CAPACITY, METER) for unknown in unknowns]
    found = []
    for index, unknown in enumerate(unknowns):
        if information[index, index] < _SEEN:
            found.append(Evidence("unseen", unknown.kind.pull))
            continue
        rivals = np.flatnonzero([_is_rival(unknown, other) for other in unknowns] & counted)
        among = np.append(index, rivals)
        covariance = np.linalg.inv(information[np.ix_(among, among)] + np.eye(len(among)))
        doubts = np.diag(covariance) ** 0.5
        doubt = float(doubts[0]) * unknown.kind.pull
        if doubts[0] <= _DOUBTFUL:
            found.append(Evidence("fitted" if chosen[index] else "unchanged", doubt))
            continue
        ties = np.abs(covariance[0, 1:]) / doubts[1:]
        closest = [i for i in np.argsort(-ties)[:_MOST_PARTNERS] if ties[i] >= ties.max() / 2]
        partners = tuple(unknowns[rivals[i]] for i in closest)
        found.append(Evidence("shared" if chosen[index] else "confounded", doubt, partners))
    return found


def _is_rival(unknown: Unknown, other: Unknown) -> bool:
    """A group is no rival to a part of itself."""
    return unknown.kind.field != other.kind.field or (
        unknown != other and set(unknown.members).isdisjoint(other.members)
    )
