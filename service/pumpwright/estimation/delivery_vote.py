"""Whether a pump delivers. Its flow, power and speed vote, and so does the mass balance.

It takes two votes to rule that a pump fails its command, and a flow cancels one of them. So no
single instrument stops a pump. The instrument that is outvoted is doubted until it agrees again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pumpwright.estimation.snapshot import Snapshot
from pumpwright.model.config import PlantConfig, WiredActuator

_TURNING_SPEED = 0.2
_FLOWING_SHARE, _MIN_FLOW_LPS = 0.04, 0.2  # of the rated flow
_GRAVITY_SHARE = 0.6  # of the rated flow: gravity can drive this through a stopped booster
_DRAWING_SHARE, _MIN_POWER_KW = 0.1, 0.1  # of the rated power, at the lowest speed
_TELLING_SHARE, _MIN_TELLING_M = 0.02, 0.05  # of the tank's height: a rise that noise cannot hide
_MISSING_SHARE = 0.6  # of the water that the pump should have brought

Votes = Mapping[str, bool]
"""Whether each of `flow`, `power` and `speed` says that the pump runs."""


@dataclass(frozen=True)
class DeliveryVote:
    delivering: bool | None = None  # None with no instrument to ask
    unanimous: bool = False
    turning: bool = False  # some instrument shows that the motor has power
    doubted: Votes = field(default_factory=dict)  # what each outvoted instrument said
    split_s: float | None = None  # since when some instrument has been outvoted
    balance: bool | None = None  # the vote of the mass balance
    expected_m: float = 0.0  # the rise that the pump should have made since that vote
    missing_m: float = 0.0


@dataclass(frozen=True)
class WaterSeen:
    """The last scan's interval, at the pump and at the tank that it fills."""

    modelled_lps: float | None = None
    seconds: float = 0.0
    surprise_m: float | None = None


def take_vote(
    config: PlantConfig,
    pump: WiredActuator,
    before: DeliveryVote,
    snapshot: Snapshot,
    water: WaterSeen,
    told_to_run: bool,
    ours: bool,
) -> DeliveryVote:
    """Unless the command is `ours`, it may be out of date, and only breaks a tie."""
    votes = _instrument_votes(config, pump, snapshot, water, told_to_run)
    if not votes:
        return DeliveryVote(doubted=before.doubted)
    against = sum(not vote for vote in votes.values())
    vote = DeliveryVote(doubted=before.doubted, split_s=before.split_s)
    if told_to_run and ours:
        vote = _ask_balance(config, pump, before, water) if against else vote
        delivering = against + (vote.balance is False) - votes.get("flow", False) < 2
    else:
        lead = sum(1 if says else -1 for name, says in votes.items() if name not in before.doubted)
        delivering = lead > 0 if lead else told_to_run
    trusted = [says for name, says in votes.items() if not before.doubted.get(name)]
    vote = replace(vote, delivering=delivering, unanimous=not against, turning=any(trusted))
    return _doubt_outvoted(config, vote, votes, told_to_run, snapshot.steady_s)


def speed_of(pump: WiredActuator, vote: DeliveryVote, snapshot: Snapshot, told: float) -> float:
    """The speed at which a pump delivers."""
    speed = 0.0 if "speed" in vote.doubted else snapshot.values.get(pump.speed, 0.0)
    return speed if speed > _TURNING_SPEED else told or pump.high


def _instrument_votes(
    config: PlantConfig, pump: WiredActuator, snapshot: Snapshot, water: WaterSeen, told: bool
) -> dict[str, bool]:
    values, votes = snapshot.values, {}
    if (speed := values.get(pump.speed)) is not None:
        votes["speed"] = speed > min(_TURNING_SPEED, pump.low / 2)
    if (power_kw := values.get(pump.power)) is not None:
        slowest_kw = config.influence.rated_kw.get(pump.name, 0.0) * (pump.low / pump.high) ** 3
        votes["power"] = power_kw > max(_DRAWING_SHARE * slowest_kw, _MIN_POWER_KW)
    if (flow_lps := values.get(pump.flow)) is not None:
        rated_lps = config.influence.rated_lps.get(pump.name, 0.0)
        min_lps = max(_FLOWING_SHARE * rated_lps, _MIN_FLOW_LPS)
        at_rest = votes and not (told or any(votes.values()))
        flowing = flow_lps > max(min_lps, _GRAVITY_SHARE * rated_lps if at_rest else 0.0)
        cannot_lift = water.modelled_lps is not None and water.modelled_lps < 2 * min_lps
        if flowing or not cannot_lift:
            votes["flow"] = flowing
    return votes


def _ask_balance(
    config: PlantConfig, pump: WiredActuator, vote: DeliveryVote, water: WaterSeen
) -> DeliveryVote:
    """The model takes the pump to deliver. If it does not, its tank falls behind the model."""
    if pump.fills is None or not water.modelled_lps:
        return vote
    tank = config.tanks[pump.fills]
    lps = min(water.modelled_lps, pump.fills_lps)
    expected_m = vote.expected_m + lps / 1000 * water.seconds / tank.area_m2
    missing_m = vote.missing_m - (water.surprise_m or 0.0)
    if water.surprise_m is None or expected_m < max(_TELLING_SHARE * tank.height_m, _MIN_TELLING_M):
        return replace(vote, expected_m=expected_m, missing_m=missing_m)
    arrived = missing_m < _MISSING_SHARE * expected_m
    return replace(vote, balance=arrived, expected_m=0.0, missing_m=0.0)


def _doubt_outvoted(
    config: PlantConfig, vote: DeliveryVote, votes: Votes, told_to_run: bool, now_s: float
) -> DeliveryVote:
    """A dead flow meter agrees with every stopped pump, which is no evidence that it works."""
    if told_to_run and not vote.delivering:  # the pump has failed, and those that said so are right
        said_to_run = {name: said for name, said in vote.doubted.items() if said}
        return replace(vote, doubted=said_to_run, split_s=None)
    doubted = {
        name: said
        for name, said in vote.doubted.items()
        if not votes.get(name) == vote.delivering != said
    }
    outvoted = {name: says for name, says in votes.items() if says != vote.delivering}
    if not outvoted:
        return replace(vote, doubted=doubted, split_s=None)
    split_s = now_s if vote.split_s is None else vote.split_s
    if now_s - split_s >= config.site.settings.control.pump_start_seconds + config.confirm_s:
        doubted |= outvoted
    return replace(vote, doubted=doubted, split_s=split_s)
