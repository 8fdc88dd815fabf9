"""Calibrations and checks that need an operator."""

from collections.abc import Sequence

from gaugeline.bench.prompts import Procedure
from gaugeline.common.errors import UsageError
from gaugeline.daemon.status import OperatorPrompt
from gaugeline.inspection.station import Station
from gaugeline.records.author import NOBODY, changed_by, current_author
from gaugeline.records.calibration import Calibration
from gaugeline.records.entry import Fields
from gaugeline.records.verdict import Check


class Conflict(Exception):
    """The request does not fit what the station is doing."""


class Progress(Fields, frozen=True):
    """How far a procedure has come: its next prompt, or its results when it has ended."""

    prompt: OperatorPrompt | None
    calibrations: list[Calibration]
    checks: list[Check] | None = None
    blocked: str | None = None
    """Why the station is still blocked, now that the procedure has ended."""


class ProcedureRunner:
    """Runs one procedure step by step, so that the engine thread is free while the operator places a standard."""

    def __init__(self) -> None:
        self._procedure: Procedure[Sequence[Calibration | Check]] | None = None
        self._author = NOBODY
        self._step = 0
        self.prompt: OperatorPrompt | None = None

    def _require_idle(self) -> None:
        if self.prompt:
            raise Conflict(f"a calibration is waiting for the operator: {self.prompt.text}")

    def prove(self, station: Station, check: str | None) -> Progress:
        self._require_idle()
        return self._begin(station, station.prove([check] if check else station.checks_due()))

    def start(self, station: Station, channel: str | None) -> Progress:
        self._require_idle()
        if channel is None and station.recipe is None:
            raise UsageError("there is no recipe to calibrate for; name a channel")
        return self._begin(station, station.calibrate([channel] if channel else None, whole_station=False))

    def _begin(self, station: Station, procedure: Procedure[Sequence[Calibration | Check]]) -> Progress:
        self._procedure = procedure
        self._author = current_author()
        return self._advance(station)

    def confirm(self, station: Station, step: int | None) -> Progress:
        """`step` names the prompt that was answered, so that a double tap cannot skip a standard."""
        if self.prompt is None or step not in (None, self._step):
            raise Conflict("no calibration is waiting at that step")
        return self._advance(station)

    def cancel(self, station: Station) -> None:
        procedure = self._procedure
        self._procedure = None
        self.prompt = None
        station.block(None)
        if procedure:
            procedure.close()

    def _advance(self, station: Station) -> Progress:
        assert self._procedure
        try:
            # The records are written in a later step, and still belong to whoever started the procedure.
            with changed_by(self._author.by, self._author.why):
                prompt = next(self._procedure)
        except StopIteration as done:
            self.cancel(station)
            calibrations = [record for record in done.value if isinstance(record, Calibration)]
            checks = [record for record in done.value if isinstance(record, Check)]
            fault = None if station.needs_maintenance() else station.blocking_fault()
            return Progress(None, calibrations, checks or None, str(fault) if fault else None)
        except BaseException:
            self.cancel(station)
            raise
        self._step += 1
        self.prompt = OperatorPrompt(
            self._step, prompt.channel, prompt.text, prompt.action, prompt.what, prompt.where, prompt.left
        )
        station.block(f"a calibration is waiting for the operator: {prompt.text}")
        return Progress(self.prompt, [])
