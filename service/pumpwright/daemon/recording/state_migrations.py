"""Brings the content of a saved document from each earlier format to the next."""

from collections.abc import Callable, Mapping
from typing import Any

Content = dict[str, Any]

_DOUBTS = ("has dropped to zero", "is frozen", "disagrees with the mass balance")
_JUMPED = "has jumped further than any flow explains"
_LOW_PRESSURE = "there is no plan, and level rules cannot keep up the pressure"


def _control_state_2(content: Content) -> Content:
    """Format 2 follows each transmitter and each station by itself."""
    plant, decision = content["picture"], content["decision"]
    levels = {tank: _level_2(track) for tank, track in plant["tracks"].items()}
    transmitters = {f"tanks.{tank}.level": level for tank, level in levels.items()}
    # Of the reasons to hand back, only low pressure affects the next scan.
    cause = "LOW_PRESSURE" if decision["hindrance"] == _LOW_PRESSURE else "STARTING"
    handback = decision["hindrance"] and {"cause": cause}
    handbacks = {"": handback} if handback else {}
    return content | {
        "picture": plant | {"tracks": levels, "transmitters": transmitters},
        "decision": decision | {"hindrance": handback, "handbacks": handbacks},
    }


def _level_2(track: Content) -> Content:
    """Format 1 kept a suspect reading and the estimate. Format 2 keeps their difference."""
    doubt = "is frozen" if track["frozen"] else _JUMPED if track["suspect"] else None
    return {
        "level_m": track["second_m"],
        "offset_m": track["level_m"] - track["second_m"] if track["suspect"] else 0.0,
        "reading_m": track["reading_m"],
        "reported_s": track["changed_s"],
        "imbalance_m": 0.0 if track["fault"] else track["reading_m"] - track["balance_m"],
        "doubt": track["fault"] if track["fault"] in _DOUBTS else doubt,
        "fault": track["fault"],
        "doubted_s": track["doubted_s"],
    }


MIGRATIONS: Mapping[str, tuple[Callable[[Content], Content], ...]] = {
    "control state": (_control_state_2,)
}
"""By document. The first takes format 1 to format 2."""
