"""Trims an instrument: writes its gain and offset until the standards read true."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from msgspec.structs import replace

from gaugeline.bench.prompts import Procedure
from gaugeline.calibration.calibrations import Calibrations
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import read_standards
from gaugeline.common.errors import JournalError, UsageError
from gaugeline.decision.process import Process
from gaugeline.judging import corrections
from gaugeline.judging.preflight import declared_inputs
from gaugeline.metrology import trim as maths
from gaugeline.metrology.correction import Implausible
from gaugeline.metrology.trim import Response
from gaugeline.metrology.two_point import nearest_pair
from gaugeline.records.calibration import Calibration, Trim, TrimStage, TrimState
from gaugeline.records.fault import Code, Fault

_DIRECT_PASSES = 6


@dataclass(frozen=True)
class TrimRequest:
    """The options of `gaugeline trim`."""

    method: str = "direct"
    cycles: int = 3
    target: float = 1e-3
    dry_run: bool = False


def undo_unfinished(rig: Rig, name: str) -> None:
    """If the channel's last trim never ended, its old knob values go back before it is read again."""
    knobs = rig.channels[name].knobs
    last = rig.journal.latest(Trim, name)
    if knobs and last and last.state is TrimState.STARTED:
        undone = Trim(channel=name, state=TrimState.UNDONE, knobs=last.knobs)
        knobs.to_restore = (last.knobs, lambda: rig.journal.append(undone))


class Trimming:
    """One trim of one channel, from the first reading of its standards to the last."""

    def __init__(
        self, rig: Rig, calibrations: Calibrations, name: str, recipe: str | None, show: Callable[[TrimStage], None]
    ) -> None:
        channel = rig.channels[name]
        if not (channel.knobs and channel.keys.trim and channel.keys.calibration):
            raise UsageError(f"channel {name} has no knobs to write; add a [channels.{name}.trim] table")
        self._rig = rig
        self._channel = channel
        self._knobs = channel.knobs
        self._show = show
        self._calibrations = calibrations
        self._offset_first = channel.keys.trim.form == "gain*(x+offset)"
        keys = channel.keys.calibration
        used = rig.file.characteristic_on(name, recipe)
        self._basis = declared_inputs(rig.file, *used) if used else None
        limits = rig.file.limits_of(name, recipe)
        self._standards = [keys.standards[n] for n in nearest_pair(keys.nominal_values(limits or [0, 1]), limits)]
        self._stages: list[TrimStage] = []
        self._standard_values = (0.0, 0.0)
        self._scatter = 0.0

    def run(self, request: TrimRequest) -> Procedure[list[TrimStage]]:
        try:
            self._channel.prepare()
            response = yield from self._as_found(dry_run=request.dry_run)
            method = request.method
            count = 2 * request.cycles
            if method == "auto":
                method, count = maths.choose(
                    response, *self._standard_values, lambda r: sum(self._wrong_decisions(r)), request.target
                )
            elif method != "direct":
                maths.roles(*self._standard_values)  # It refuses standards on which cycles cannot converge.
            self._report(method, "as found", response, request)
            if not request.dry_run:
                yield from self._write(method, count, response, request)
            elif method == "direct":
                self._report(method, "direct", Response(1.0, 0.0), request)
            else:
                for stage, after in islice(maths.predict(response, method, *self._standard_values), count):
                    self._report(method, stage, after, request)
        except Implausible as error:
            raise Fault(Code.CALIBRATION, f"trimming {self._channel.name}: {error}") from None
        return self._stages

    def _write(self, method: str, count: int, response: Response, request: TrimRequest) -> Procedure[None]:
        journal = self._rig.journal
        name = self._channel.name
        journal.append(Trim(channel=name, state=TrimState.STARTED, knobs=self._knobs.read()))
        try:
            if method == "direct":
                yield from self._direct(response, request)
            else:
                yield from self._cycles(method, count, response, request)
            journal.append(Trim(channel=name, state=TrimState.DONE, knobs=self._knobs.read(), stages=self._stages))
        except BaseException:
            with suppress(Fault, JournalError):  # If this fails too, it is undone before the channel is next used.
                undo_unfinished(self._rig, name)
                self._channel.prepare()
            raise

    def _direct(self, response: Response, request: TrimRequest) -> Procedure[None]:
        for _ in range(_DIRECT_PASSES):
            self._turn_knobs(1 / response.gain, -response.offset / response.gain)
            response = yield from self._measure()
            self._report("direct", "direct", response, request)
            if all(self._reads_true(response, value) for value in self._standard_values):
                return
        raise Implausible(f"the standards still read wrong after {_DIRECT_PASSES} passes; check form and step")

    def _cycles(self, method: str, count: int, response: Response, request: TrimRequest) -> Procedure[None]:
        shift_on, scale_on = maths.roles(*self._standard_values)
        for stage in islice(cycle(maths.CYCLES[method]), count):
            value = shift_on if stage == "shift" else scale_on
            # Once is enough where the knobs act as `form` says.
            for _ in range(_DIRECT_PASSES):
                if stage == "shift":
                    self._turn_knobs(1.0, value - response.at(value))
                else:
                    self._turn_knobs(value / (response.at(value) or math.inf), 0.0)
                response = yield from self._measure()
                if self._reads_true(response, value):
                    break
            else:
                raise Implausible(f"the {stage} stage does not make its standard read true; check form and step")
            self._report(method, stage, response, request)

    def _turn_knobs(self, factor: float, shift: float) -> None:
        """Set the knobs so that every indication r becomes factor·r + shift."""
        now = self._knobs.read()
        gain = now["gain"] * factor
        if gain == 0:
            raise Implausible("the gain would be zero; check the standards and the gain knob")
        offset = now["offset"] + shift / gain if self._offset_first else now["offset"] * factor + shift
        self._knobs.turn({"gain": gain, "offset": offset})

    def _as_found(self, *, dry_run: bool) -> Procedure[Response]:
        """A trim erases how far the gauge has moved, so a gauge with an earlier calibration is calibrated first."""
        name = self._channel.name
        if dry_run or not any(old.accepted for old in self._rig.journal.history(Calibration, name)):
            return (yield from self._measure())
        (record,) = yield from self._calibrations.calibrate([name])
        found = {standard.name: standard for standard in record.standards}
        return self._response(replace(record, standards=[found[standard.name] for standard in self._standards]))

    def _measure(self) -> Procedure[Response]:
        reference = self._calibrations.reference
        (record,) = yield from read_standards(self._rig, {self._channel: self._standards}, reference)
        return self._response(record)

    def _response(self, record: Calibration) -> Response:
        corrections.check_steady(record)
        line = corrections.line(record, [])
        low, high = corrections.points(record)
        self._standard_values = line.span
        self._scatter = max(low.scatter, high.scatter)
        if line.gain <= 0 or abs(high.indication - low.indication) < 10 * self._scatter:
            raise Implausible("the standards read alike or in the wrong order; check that they are in place")
        return Response(line.gain, line.offset)

    def _reads_true(self, response: Response, value: float) -> bool:
        steps = self._knobs.step("gain") * abs(value) + self._knobs.step("offset")
        # The error of the readings that set the knobs adds to that of the readings that check them.
        allowed = 3 * math.sqrt(2) * self._scatter + steps + 1e-6 * max(map(abs, self._standard_values))
        return abs(response.at(value) - value) <= allowed

    def _limits(self) -> tuple[float, float]:
        return (self._basis.tolerance.lower, self._basis.tolerance.upper) if self._basis else self._standard_values

    def _wrong_decisions(self, response: Response) -> tuple[float, float]:
        # If no process is given, the parts are taken as spread evenly over twice the span of the standards.
        even = Process(
            sum(self._standard_values) / 2, float(np.ptp(self._standard_values)) / math.sqrt(3), "rectangular"
        )
        process = self._basis.process if self._basis and self._basis.process else even
        return maths.wrong_decisions(response, self._limits(), process.mass)

    def _report(self, method: str, action: str, response: Response, request: TrimRequest) -> None:
        false_accept, false_reject = self._wrong_decisions(response)
        stage = TrimStage(
            channel=self._channel.name,
            method=method,
            stage=len(self._stages),
            action=action,
            limits=[response.applied(end) if math.isfinite(end) else None for end in self._limits()],
            false_accept=false_accept,
            false_reject=false_reject,
            wrong_decision=false_accept + false_reject,
            knobs=None if request.dry_run and self._stages else self._knobs.values,
            predicted=request.dry_run and bool(self._stages),
        )
        self._stages.append(stage)
        self._show(stage)
