"""The link for a PLC that the station polls: it reads the request's variables, and writes those of the answer."""

import math
import threading
import time
from dataclasses import replace

from gaugeline.bench.plc_check import handshake_types
from gaugeline.common.log import log
from gaugeline.daemon.plc.answer import STATE_NUMBERS, Answer
from gaugeline.daemon.plc.handshake import ContactLost, Delivered, Delivery, PlcRequest, Polled
from gaugeline.daemon.plc.runner import Details, HandshakeRunner
from gaugeline.daemon.status import State
from gaugeline.daemon.worker import Busy, Worker
from gaugeline.inspection.request import MAX_PART_ID, check_part_id
from gaugeline.records.tags import check_tags
from gaugeline.stationfile.plc import HandshakeVariables
from gaugeline_drivers.faults import Cause, InstrumentFault, or_raise
from gaugeline_drivers.plc.driver import PlcDriver
from gaugeline_drivers.plc.variables import Value, range_of

Key = tuple[str, ...]
"""A variable's place in [plc.variables]."""
Writes = dict[Key, int | float]
_REQUEST, _RECIPE, _PART = ("request",), ("recipe",), ("part",)
_ANSWER, _VERDICT, _FAULT, _CLASS = ("answer",), ("verdict",), ("fault",), ("class",)
_STATE, _HEARTBEAT = ("state",), ("heartbeat",)
_SECONDS_BETWEEN_TRIES = 0.25


class PollingLink:
    """Polls a PLC on a thread of its own.

    It has a connection of its own too, so it never waits for the engine thread, even if both use the same PLC.
    """

    def __init__(
        self, worker: Worker, runner: HandshakeRunner, driver: PlcDriver, variables: HandshakeVariables, poll: float
    ) -> None:
        self._worker = worker
        self._runner = runner
        self._driver = driver
        self._declared = variables
        self._poll = poll
        self._variables = {role.key: role.variable(driver.keys) for role in variables.roles()}
        for key, variable in self._variables.items():
            self._variables[key] = replace(variable, is_label=key == _PART or key[0] == "tags")
        # The request comes first. A PLC sets it last, so what is read after it is at least as new.
        self._polled = [role.key for role in variables.roles() if not role.written or role.key in (_ANSWER, _VERDICT)]
        self._types: dict[Key, str] = {}
        self._checked_connection: int | None = None
        self._last_poll = 0.0
        self._is_cleared = False
        self._status_written: tuple[int, int] | None = None
        self.trouble: str | None = None
        """Why the handshake does not work at present."""
        self._closing = False
        self._wake = threading.Event()
        runner.on_answer = self._wake.set
        self._thread = threading.Thread(target=self._run, name="plc", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Deliver the last answer, if the PLC can be reached, and stop."""
        self._closing = True
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing:
            self._wake.clear()
            started = time.monotonic()
            self._try_to_poll()
            interval = max(self._poll, _SECONDS_BETWEEN_TRIES) if self.trouble else self._poll
            if not self._closing:
                self._wake.wait(started + interval - time.monotonic())
        if not self.trouble:
            self._try_to_poll()
        self._driver.close()

    def _try_to_poll(self) -> None:
        trouble = None
        try:
            self._poll_once()
        except InstrumentFault as fault:
            trouble = str(fault)
        except OSError as error:
            trouble = f"cannot keep the PLC's request ({error.strerror}); check the journal's folder and disk"
        except Exception as error:  # A mistake of ours must not end the handshake for good.
            trouble = f"internal error {error!r}; please report it"
        if trouble:
            self._checked_connection = None
        if trouble and trouble != self.trouble:
            log("warning", "waiting for the PLC", reason=trouble)
        elif self.trouble and not trouble:
            log("info", "the PLC answers again")
        self.trouble = trouble

    def _poll_once(self) -> None:
        seen = self._read()
        request, details = _request_in(seen)
        shown_number, shown_verdict = _number(seen[_ANSWER]), _number(seen[_VERDICT])
        # The request stays in the PLC's variable, so one that cannot be taken now is taken at a later poll.
        station = self._runner.readiness(busy=self._worker.state is State.STARTING or self._worker.stopping)
        try:
            self._runner.apply(Polled(request, shown_number, shown_verdict, station), details)
        except Busy:
            return  # The state is as it was before this poll, so its answer may be for another request.
        state = self._runner.state
        if state.open and state.open.delivery is Delivery.DELIVERED:
            self._write(self._changed_status())
        elif state.answer_to_deliver:
            self._deliver(state.answer_to_deliver, shown_number)
        elif shown_number or shown_verdict or not self._is_cleared:
            self._write({_ANSWER: 0} | self._contents(Answer()) | self._changed_status())
            self._is_cleared = True
        else:
            self._write(self._changed_status())

    def _read(self) -> dict[Key, Value | InstrumentFault]:
        self._driver.connect()
        if self._driver.connections != self._checked_connection:
            self._begin_again()
        values = self._driver.read_variables([self._variables[key] for key in self._polled])
        if self._driver.connections != self._checked_connection:
            raise InstrumentFault(Cause.LINK, f"{self._driver.name}: reconnected during a poll; check power and cable")
        now = time.monotonic()
        if now - self._last_poll > self._poll + self._driver.keys.timeout:  # This computer was asleep, or overloaded.
            self._runner.apply(ContactLost())
        self._last_poll = now
        return dict(zip(self._polled, values, strict=True))

    def _begin_again(self) -> None:
        """The PLC may have restarted, with other values in its variables or with another program."""
        self._runner.apply(ContactLost())
        self._is_cleared = False
        self._status_written = None
        connection = self._driver.connections
        self._types = handshake_types(self._driver, self._declared)
        self._checked_connection = connection

    def _deliver(self, answer: Answer, shown_number: int) -> None:
        """No protocol writes several variables in one moment. So the number is written last, and on its own."""
        self._is_cleared = False
        if shown_number:
            self._write({_ANSWER: 0})
        self._write(self._contents(answer) | self._changed_status())
        self._write({_ANSWER: answer.request})
        self._runner.apply(Delivered())

    def _contents(self, answer: Answer) -> Writes:
        values = {finding.name: finding.value for finding in answer.findings}
        contents: Writes = {_VERDICT: answer.verdict, _FAULT: answer.fault, _CLASS: answer.grade}
        for name in self._declared.values:
            contents["values", name] = values.get(name, math.nan)
        return contents

    def _changed_status(self) -> Writes:
        status = STATE_NUMBERS[self._worker.state], self._worker.heartbeat.count
        if status == self._status_written:
            return {}
        self._status_written = status
        state, heartbeat = status
        if _HEARTBEAT in self._types:
            heartbeat %= range_of(self._types[_HEARTBEAT]).stop
        return {_STATE: state, _HEARTBEAT: heartbeat}

    def _write(self, writes: Writes) -> None:
        """A new connection could lead to a PLC that has restarted since the last poll, so none is made here."""
        values = [(self._variables[key], value) for key, value in writes.items() if key in self._variables]
        if values:
            self._driver.write_variables(values, may_connect=False)


def _number(value: Value | InstrumentFault) -> int:
    return int(or_raise(value))


def _text(value: Value | InstrumentFault) -> str:
    """A part id or a tag may be an integer, and then 0 means none."""
    value = or_raise(value)
    if isinstance(value, str):
        return value.partition("\0")[0].strip(" ")
    return str(value) if value else ""


def _request_in(seen: dict[Key, Value | InstrumentFault]) -> tuple[PlcRequest, Details]:
    """If something other than its number cannot be used, the request is still taken, to be answered with a fault."""
    number = _number(seen[_REQUEST])
    recipe, part = 0, ""
    try:
        part = _text(seen.get(_PART, ""))
        check_part_id(part)
        recipe = _number(seen.get(_RECIPE, 0))
        tags = check_tags({key[1]: _text(value) for key, value in seen.items() if key[0] == "tags"})
    except (InstrumentFault, ValueError) as error:
        return PlcRequest(number, recipe, part[:MAX_PART_ID]), Details(problem=str(error))
    return PlcRequest(number, recipe, part), Details(tags=tags or None)
