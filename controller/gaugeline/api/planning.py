"""`gaugeline.plan`: a decision rule without a station file."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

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
from gaugeline_drivers.callables import as_reading, call
from gaugeline_drivers.faults import InstrumentFault

_PAUSE_AFTER_A_COPY = 0.01


@dataclass(frozen=True)
class Plan(planning.Plan):
    """A decision rule's limits and risks. Risks are shares of all parts, and None without a process."""

    _inputs: DecisionInputs = field(repr=False)

    def measure(
        self, read: Callable[[], object], *, unit: str = "", interval: float = 0.0, timeout: float = 2.0
    ) -> Result:
        """Call `read` until the rule has decided on one part. Nothing is recorded.

        The verdict is "fault" if `read` raises an exception or gives no number, if the readings cannot be of one
        steady part, or if it only repeats its last value for `timeout` seconds when a new one is needed.
        A Pint quantity is converted to `unit`. `interval` is the seconds to wait between readings.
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
) -> Plan:
    """The limits and risks of a decision rule. The arguments are the station file's keys, with their defaults.

    Raises UsageError, a ValueError, for arguments that the station file would refuse or targets out of reach.
    """
    inputs = inputs_from(dict(locals()), spell=str)
    return Plan(**vars(planning.plan_for(inputs.rule, inputs.case())), _inputs=inputs)
