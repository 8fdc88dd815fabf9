"""Gaugeline's public Python API: `plan`, `Plan` and `UsageError`, with `gaugeline.testing` and `gaugeline.plugin`.

Its other modules, `gaugeline_drivers` and `gaugeline_sim` are internal, and may change in any release.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gaugeline.common.errors import UsageError

if TYPE_CHECKING:
    from gaugeline.decision.plan import Plan

__all__ = ["Plan", "UsageError", "plan"]


def plan(
    *,
    noise: float,
    lower: float | None = None,
    upper: float | None = None,
    noise_shape: str | None = None,
    systematic: float | Mapping[str, float] | None = None,
    resolution: float | None = None,
    process: Mapping[str, float | str] | None = None,
    rule: str = "adaptive",
    readings: int | None = None,
    guard: float | None = None,
    confidence: float | None = None,
    accept_at_limit: float | None = None,
    min_readings: int | None = None,
    max_readings: int | None = None,
    early_reject: bool | None = None,
    false_accept: float | None = None,
    false_reject: float | None = None,
) -> "Plan":
    """The limits and risks of a decision rule. The arguments are the station file's keys, with their defaults.

    Raises UsageError, a ValueError, for arguments that the station file would refuse or targets out of reach.
    """
    arguments = dict(locals())
    from gaugeline.decision.plan import plan_for
    from gaugeline.studies.arguments import inputs_from

    basis = inputs_from(arguments, spell=str)
    return plan_for(basis.rule, basis.case())


def __getattr__(name: str) -> Any:
    # Imported on demand, because pytest loads this package at every start, as a plug-in.
    if name == "Plan":
        from gaugeline.decision.plan import Plan

        return Plan
    raise AttributeError(f"module 'gaugeline' has no attribute {name!r}")
