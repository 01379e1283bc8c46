"""A site file joined with its model: what the rest of the service works from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from pumpwright.site.equipment import Tank
from pumpwright.site.learned import LearnedModel
from pumpwright.site.schema import SiteFile
from pumpwright.site.values import WEEKDAYS
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.modbus.profiles import drive_tags
from pumpwright_adapters.protocols import AnyTag
from pumpwright_adapters.settings import Settings
from pumpwright_adapters.signals import Signal
from pumpwright_adapters.tags import Tag

DAY_S = 86400
WHOLE_NETWORK = "network"
"""The zone of a site that names none."""


@dataclass(frozen=True)
class Site:
    path: Path
    settings: SiteFile
    model: Model  # with no hydraulic model, it has a network and no text
    learned: LearnedModel | None = None

    def need_model(self, what: str) -> None:
        """Raises InputError if the site has no hydraulic model, which `what` needs."""
        if self.settings.site.model is None:
            raise InputError(
                f"{self.path}: {what} needs a hydraulic model, and this site has a learned one; "
                "give an EPANET file as site.model"
            )

    @property
    def name(self) -> str:
        return self.settings.site.name

    @property
    def network(self) -> Network:
        return self.model.network

    @cached_property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.site.timezone)

    @cached_property
    def tanks(self) -> Mapping[str, Tank]:
        """The settings of every tank in the network, in its order, listed in the file or not."""
        return {name: self.settings.tanks.get(name, Tank()) for name in self.network.tanks}

    def level_limits_m(self, tank: str) -> tuple[float, float]:
        """The site's lowest and highest level, or the model's where it gives none."""
        limits, walls = self.tanks[tank], self.network.tanks[tank]
        return (
            walls.floor_m if limits.min_level_m is None else limits.min_level_m,
            walls.roof_m if limits.max_level_m is None else limits.max_level_m,
        )

    def min_pressure_m(self, node: str) -> float:
        """The node's own limit, or the site's where it has none."""
        own = self.settings.nodes.get(node)
        if own is None or own.min_pressure_m is None:
            return self.settings.planning.min_pressure_m
        return own.min_pressure_m

    @cached_property
    def zones(self) -> Mapping[str, tuple[str, ...]]:
        """The junctions of each zone. There is always at least one zone."""
        zones = self.settings.zones
        if self.settings.site.model is None:
            return {name: (name,) for name in zones or [WHOLE_NETWORK]}
        listed = {node for zone in zones.values() for node in zone.nodes or ()}
        rest = tuple(node for node in self.network.consumers if node not in listed)
        return {name: zone.nodes or rest for name, zone in zones.items()} or {WHOLE_NETWORK: rest}

    @cached_property
    def tags(self) -> Mapping[Signal, AnyTag]:
        """Every tag in the file, and those that its drives stand for."""
        file = self.settings
        groups: dict[str, Mapping[str, Settings]] = {
            "handover": {"": file.handover},
            "tanks": file.tanks,
            "zones": file.zones,
            "nodes": file.nodes,
            "pumps": file.pumps,
            "valves": file.valves,
        }
        written = {
            Signal(group, member, key): getattr(table, key)
            for group, members in groups.items()
            for member, table in members.items()
            for key, value in table
            if isinstance(value, Tag)
        }
        drives = {name: pump.drive for name, pump in file.pumps.items() if pump.drive}
        return {**drive_tags(drives), **written}

    def time_zero(self, day: date) -> datetime:
        """The instant on this local day at which the model's clock starts."""
        start = datetime.combine(day, time()) + timedelta(seconds=self.network.clock_start_s)
        return start.replace(tzinfo=self.timezone).astimezone(UTC)

    def model_seconds(self, moment: datetime) -> int:
        """Where an instant falls in the model's patterns, which follow the local clock."""
        local = moment.astimezone(self.timezone)
        seconds = local.hour * 3600 + local.minute * 60 + local.second - self.network.clock_start_s
        if (first_day := self.settings.site.model_weekday) is None:
            return seconds % DAY_S
        return (seconds + (local.weekday() - WEEKDAYS.index(first_day)) * DAY_S) % (7 * DAY_S)
