"""`gaugeline.plan`: a decision rule without a station file."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from msgspec.structs import replace

from gaugeline.api.outcomes import Result
from gaugeline.common.errors import UsageError
from gaugeline.decision import plan as planning
from gaugeline.decision.copies import ties_are_rare
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judges.base import faulted
from gaugeline.judging.judges.table import TableJudge
from gaugeline.records.entry import recast
from gaugeline.records.fault import Code, Fault
from gaugeline.studies.arguments import inputs_from
from gaugeline.studies.plan_readings import PlantReadings, doubts_about, planned_for
from gaugeline_drivers.callables import as_reading, call
from gaugeline_drivers.faults import InstrumentFault

_PAUSE_AFTER_A_COPY = 0.01


@dataclass(frozen=True)
class Plan(planning.Plan):
    """A decision rule's limits and risks. Risks are shares of all parts, and None without a process."""

    _inputs: DecisionInputs = field(repr=False)
    false_accept_range: tuple[float, float] | None = None
    """With `from_readings`: what the readings allow, at 95%."""
    false_reject_range: tuple[float, float] | None = None

    @property
    def missing(self) -> list[str]:
        """Those of "seating" and "accuracy" that were not given. The risks leave them out."""
        return self._inputs.missing

    def measure(
        self, read: Callable[[], object], *, unit: str = "", interval: float = 0.0, timeout: float = 2.0
    ) -> Result:
        """Call `read` until the rule has decided on one part. Nothing is recorded.

        The verdict is "fault" if `read` raises an exception or gives no number, if the readings cannot be of one
        steady part, or if it only repeats its last value for `timeout` seconds when a new one is needed.
        A Pint quantity is converted to `unit`. `interval` is the seconds to wait between readings.
        With `reseat`, each call of `read` after the first must load the part again.
        """
        if not callable(read):
            raise UsageError("measure needs a function and not its result; write it as lambda: meter.value")
        if not (0 <= interval < math.inf and 0 < timeout < math.inf):
            raise UsageError("interval and timeout are in seconds; give finite numbers, and a timeout above 0")
        raw: list[float] = []
        copies = 0
        result = None
        try:
            while result is None:
                if raw:
                    time.sleep(interval)
                must_differ = bool(raw) and self._judge.needs_fresh_reading(raw)
                deadline = time.perf_counter() + timeout
                reading = as_reading(call(read), unit)
                while must_differ and reading == raw[-1]:
                    copies += 1
                    if time.perf_counter() > deadline:
                        raise Fault(Code.COPIES, _only_copies(reading, timeout))
                    time.sleep(max(interval, _PAUSE_AFTER_A_COPY))
                    reading = as_reading(call(read), unit)
                raw.append(reading)
                result = self._judge.decide(raw)
        except InstrumentFault as fault:
            result = faulted(self._inputs, raw, Fault(Code(fault.cause), str(fault)))
        except Fault as fault:
            result = faulted(self._inputs, raw, fault)
        return recast(result, Result, unit=unit, copies=copies)

    @cached_property
    def _judge(self) -> TableJudge:
        """The same judge that a station uses."""
        gauge = self._inputs.gauge
        return TableJudge(replace(self._inputs, checks_copies=ties_are_rare(gauge.noise, gauge.resolution)))


def _only_copies(reading: float, timeout: float) -> str:
    return (
        f"the reading stayed at {reading:.9g} for {timeout:g} s, so the instrument is not measuring again; "
        "start a new measurement in the function, or give `interval`, or `resolution` if its display is coarse"
    )


def plan(
    *,
    noise: float,
    lower: float | None = None,
    upper: float | None = None,
    noise_shape: str | None = None,
    systematic: float | Mapping[str, float] | None = None,
    resolution: float | None = None,
    seating: float | None = None,
    accuracy: str | float | None = None,
    reseat: bool | None = None,
    process: Mapping[str, float | str] | None = None,
    from_readings: Iterable[float | None] | None = None,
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
) -> Plan:
    """The limits and risks of a decision rule. The arguments are the station file's keys, with their defaults.

    `from_readings` takes the place of `process`: one reading of each of many parts. None and NaN are left out.

    Raises UsageError, a ValueError, for arguments that the station file would refuse or targets out of reach.
    """
    keys = dict(locals())
    del keys["from_readings"]
    if isinstance(readings, Iterable):
        raise UsageError("readings is the number that a rule averages; give the readings of parts as from_readings")
    if from_readings is None:
        inputs = inputs_from(keys, spell=str)
        return Plan(**vars(planning.plan_for(inputs.rule, inputs.case())), _inputs=inputs)
    if process:
        raise UsageError("from_readings gives the process; leave out process")
    inputs, shown = planned_for(_plant_readings(from_readings), partial(inputs_from, spell=str), keys)
    assert shown
    for doubt in doubts_about(shown, inputs):
        warnings.warn(doubt, stacklevel=2)
    case = inputs.case()
    found = planning.plan_for(inputs.rule, case)
    accepts, rejects = shown.risk_ranges(found._table, case.uncertainty)
    return Plan(**vars(found), _inputs=inputs, false_accept_range=accepts, false_reject_range=rejects)


def _plant_readings(given: Iterable[float | None]) -> PlantReadings:
    problem = "from_readings: give a list of finite numbers, one for each part"
    try:
        values = np.array(given if isinstance(given, np.ndarray) else list(given), dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{problem} ({error})") from None
    if isinstance(given, str | Mapping) or values.ndim != 1 or (np.abs(values) >= 9e37).any():
        raise UsageError(problem)
    return PlantReadings(values[~np.isnan(values)])
