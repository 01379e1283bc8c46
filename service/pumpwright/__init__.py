"""Pumpwright: least-cost pump scheduling for water networks.

These names are the whole public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pumpwright.api.functions import (
        backtest,
        calibrate,
        draft_site,
        forecast,
        load_site,
        plan,
        reduce_site,
        to_wntr,
    )
    from pumpwright.api.results import Backtest, Calibration, Forecast, Plan
    from pumpwright.site.site import Site
    from pumpwright_adapters.errors import InputError

__all__ = [
    "Backtest",
    "Calibration",
    "Forecast",
    "InputError",
    "Plan",
    "Site",
    "backtest",
    "calibrate",
    "draft_site",
    "forecast",
    "load_site",
    "plan",
    "reduce_site",
    "to_wntr",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pumpwright' has no attribute {name!r}")
        module = (
            "results" if name in ("Backtest", "Calibration", "Forecast", "Plan") else "functions"
        )
        return getattr(import_module(f"pumpwright.api.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
