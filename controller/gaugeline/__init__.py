"""Gaugeline's public Python API: the names in `__all__`, with `gaugeline.testing` and `gaugeline.plugin`.

Its other modules, `gaugeline_drivers` and `gaugeline_sim` are internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gaugeline.common.errors import JournalError, UsageError

if TYPE_CHECKING:
    from gaugeline.api.outcomes import Calibration, Result, Verdict
    from gaugeline.api.planning import Plan, plan
    from gaugeline.api.rows import results
    from gaugeline.api.station import Station

__all__ = ["Calibration", "JournalError", "Plan", "Result", "Station", "UsageError", "Verdict", "plan", "results"]

_MODULES = {
    "Calibration": "outcomes",
    "Result": "outcomes",
    "Verdict": "outcomes",
    "Plan": "planning",
    "plan": "planning",
    "results": "rows",
    "Station": "station",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that this function gives.

    def __getattr__(name: str) -> object:
        # The names are imported on demand, because pytest loads this package at every start, as a plug-in.
        if name not in _MODULES:
            raise AttributeError(f"module 'gaugeline' has no attribute {name!r}")
        return getattr(import_module(f"gaugeline.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
