"""Prices each scan's energy."""

from datetime import UTC, datetime

from pumpwright.control.ledger import Ledger, charged, powers_kw
from pumpwright.control.situation import Situation
from pumpwright.tariffs.prices import Prices
from pumpwright.tariffs.tariffs import Tariffs

_STEP_S, _STEPS = 300, 24  # the finest that prices come, and how many are fetched at once


class Meter:
    def __init__(self, tariffs: Tariffs) -> None:
        self.tariffs = tariffs
        self.power_kw: dict[str, float] = {}
        self._first = self._step = 0
        self._prices: Prices | None = None

    @property
    def price_per_kwh(self) -> dict[str, float]:
        by_pump = self._prices.per_kwh if self._prices else {}
        return {pump: prices[self._step] for pump, prices in by_pump.items()}

    def charge(self, ledger: Ledger, situation: Situation) -> Ledger:
        middle_s = situation.snapshot.time.timestamp() - situation.picture.interval_s / 2
        slot = int(middle_s // _STEP_S)
        if self._prices is None or not 0 <= slot - self._first < _STEPS:
            edges = [datetime.fromtimestamp((slot + i) * _STEP_S, UTC) for i in range(_STEPS + 1)]
            self._first, self._prices = slot, self.tariffs.prices(edges)
        self._step = slot - self._first
        self.power_kw = powers_kw(situation) if situation.snapshot.values else {}
        return charged(ledger, situation, self.power_kw, self._prices, self._step)
