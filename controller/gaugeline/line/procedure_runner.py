"""A calibration that waits for an operator without holding up the engine thread."""

from collections.abc import Sequence

from gaugeline.bench.prompts import Procedure
from gaugeline.common.errors import UsageError
from gaugeline.inspection.station import Station
from gaugeline.line.status import Step
from gaugeline.records.calibration import Calibration
from gaugeline.records.entry import Fields
from gaugeline.records.verdict import Check


class Conflict(Exception):
    """The request does not fit what the station is doing."""


class Progress(Fields, frozen=True):
    """The next prompt, or else the calibrations that were made."""

    prompt: Step | None
    calibrations: list[Calibration]
    checks: list[Check] | None = None


class ProcedureRunner:
    def __init__(self) -> None:
        self._procedure: Procedure[Sequence[Calibration | Check]] | None = None
        self._step = 0
        self.prompt: Step | None = None

    def _refuse_a_second(self) -> None:
        if self.prompt:
            raise Conflict(f"a calibration is waiting for the operator: {self.prompt.text}")

    def prove(self, station: Station, check: str | None) -> Progress:
        self._refuse_a_second()
        self._procedure = station.prove([check] if check else station.checks_due())
        return self._advance(station)

    def start(self, station: Station, channel: str | None) -> Progress:
        self._refuse_a_second()
        if channel is None and station.recipe is None:
            raise UsageError("there is no recipe to calibrate for; name a channel")
        self._procedure = station.calibrate([channel] if channel else None, whole_station=False)
        return self._advance(station)

    def confirm(self, station: Station, step: int | None) -> Progress:
        """`step` names the prompt that was answered, so that a double tap cannot skip a standard."""
        if self.prompt is None or step not in (None, self._step):
            raise Conflict("no calibration is waiting at that step")
        return self._advance(station)

    def cancel(self, station: Station) -> None:
        procedure, self._procedure, self.prompt = self._procedure, None, None
        station.hold(None)
        if procedure:
            procedure.close()

    def _advance(self, station: Station) -> Progress:
        assert self._procedure
        try:
            prompt = next(self._procedure)
        except StopIteration as done:
            self.cancel(station)
            return Progress(
                None,
                [one for one in done.value if isinstance(one, Calibration)],
                [one for one in done.value if isinstance(one, Check)] or None,
            )
        except BaseException:
            self.cancel(station)
            raise
        self._step += 1
        self.prompt = Step(
            self._step, prompt.channel, prompt.text, prompt.action, prompt.what, prompt.where, prompt.left
        )
        station.hold(f"a calibration is waiting for the operator: {prompt.text}")
        return Progress(self.prompt, [])
