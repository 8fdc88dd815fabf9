"""The link for a PLC that is a Modbus client: what the registers hold, and what a write to them means."""

from collections.abc import Sequence

from gaugeline.daemon.plc.answer import STATE_NUMBERS, Answer
from gaugeline.daemon.plc.handshake import Effect, Written
from gaugeline.daemon.plc.registers import ACTIVE_RECIPE, INPUTS, STATION, TAGS, answer_words, is_plain_text, request_in
from gaugeline.daemon.plc.runner import Details, HandshakeRunner
from gaugeline.daemon.plc.tags import TagRegisters
from gaugeline.daemon.worker import Busy, Worker

_NO_ANSWER = answer_words(Answer())


class RegisterLink:
    """The station's holding registers. Only the Modbus server's thread uses it."""

    def __init__(self, worker: Worker, runner: HandshakeRunner) -> None:
        self._worker = worker
        self._runner = runner
        self._tags = TagRegisters(worker)
        self._answer: Answer | None = None
        self._answer_words = _NO_ANSWER

    def read(self, address: int, count: int) -> list[int]:
        """All are of one moment, so that the registers from 102 on always belong together."""
        station = self._station_registers()
        if address >= STATION:
            return station[address - STATION :][:count]
        unused = [0] * (TAGS - INPUTS)
        return [*self._runner.registers, *unused, *self._tags.words, *station][address : address + count]

    def _station_registers(self) -> list[int]:
        answer = self._runner.state.answer
        if answer is not self._answer:
            self._answer = answer
            self._answer_words = answer_words(answer) if answer else _NO_ANSWER
        registers = [STATE_NUMBERS[self._worker.state], self._worker.heartbeat.count, *self._answer_words]
        recipe = self._worker.file.recipes.get(self._worker.snapshot.recipe or "")
        if recipe and recipe.number:
            registers[ACTIVE_RECIPE - STATION] = recipe.number
        return registers

    def is_writable(self, address: int, count: int) -> bool:
        """One write may span the request and the tags, but may not start in the gap between them."""
        end = address + count
        if end <= INPUTS:
            return True
        return TAGS < end <= self._tags.end and not INPUTS <= address < TAGS

    def write(self, address: int, values: Sequence[int]) -> None:
        """Raises Busy, ValueError or OSError."""
        if address + len(values) > TAGS:
            self._tags.write(max(address - TAGS, 0), values[max(TAGS - address, 0) :])
        if address < INPUTS:
            self._write_request(address, values[: INPUTS - address])

    def _write_request(self, address: int, values: Sequence[int]) -> None:
        before = self._runner.registers
        registers = (*before[:address], *values, *before[address + len(values) :])
        if address > 0:  # Only a write of the number asks for anything.
            self._runner.keep_registers(registers)
            return
        request = request_in(registers)
        problem = None if is_plain_text(request.part) else f"the part id {request.part!a} is not printable ASCII"
        effect = self._runner.apply(Written(request, self._runner.readiness()), Details(problem, registers=registers))
        if effect is Effect.BUSY:
            self._worker.turn_away()
            raise Busy("a part is being inspected")
