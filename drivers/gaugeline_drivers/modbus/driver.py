"""The driver for a Modbus device: TCP, RTU, ASCII, or one of the last two over TCP."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault, or_raise
from gaugeline_drivers.links.link import retry_while_busy
from gaugeline_drivers.modbus.registers import ModbusKeys, Register, RegisterSource, adjoining_groups, decode, encode

if TYPE_CHECKING:
    from pymodbus.pdu import ModbusPDU

_ASK_AGAIN_SECONDS = 0.02
_FAILURES_TO_GIVE_UP = 2
"""How often a read of several channels must fail, where single reads work, before it is no longer tried."""
_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_REGISTERS = 5, 6, 16
_READ_FOR_WRITE = {_WRITE_COIL: 1, _WRITE_REGISTER: 3, _WRITE_REGISTERS: 3}
_EXCEPTIONS = {
    1: "illegal function; check table",
    2: "illegal address; check address, table and type",
    3: "illegal value; if it gives only a fixed block of registers, write block",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to it; check device_id",
    11: "no answer behind the gateway; check device_id and the device's power",
}


@dataclass(slots=True)
class Request:
    """One Modbus request. A read has `count`, and a write has `bits` or `registers`."""

    function: int
    address: int
    count: int = 0
    bits: list[bool] | None = None
    registers: list[int] | None = None


class ModbusDriver(Driver[RegisterSource]):
    """One device on a Modbus link, which it may share with others."""

    keys_model = ModbusKeys
    source_model = RegisterSource

    def __init__(self, name: str, keys: ModbusKeys, ports: Ports) -> None:
        from gaugeline_drivers.modbus.bus import Bus  # Only stations that use pymodbus take the time to import it.

        super().__init__(name, keys, ports)
        self._keys = keys
        self._bus = ports.shared_bus(self.link, Bus(keys, ports.trace))
        self._opening = 0
        self._counts_in_use = {keys.block.count} if keys.block else set()
        """The sizes of its reads. The probe must have another size."""
        self._reads_together = True
        self._longest_read = 0
        self._failures_together = 0

    def connect(self) -> None:
        if self._keys.shared and not self._bus.link.is_open:
            retry_while_busy(self._take_over, self._keys.timeout)
        else:
            self._open_bus()
        if self.connected and self._opening == self._bus.openings:
            return
        self._fall_out_of_step()
        self._opening = self._bus.openings
        for write in self._keys.setup:
            self._write_words(write.address, encode(write.value, write))
        self.connected = True
        self.connections += 1

    def _open_bus(self) -> None:
        try:
            self._bus.prepare(self._keys.timeout)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name) from None

    def _take_over(self) -> None:
        """A device that takes one connection may accept a second and then close it. Only a request shows that."""
        self._open_bus()
        if self._bus.link.networked and self._keys.probe:
            self._ask_for_any_answer()

    def close(self) -> None:
        self._bus.link.close()
        self.connected = False

    @property
    def in_step(self) -> bool:
        return not self._bus.awaits_late_reply

    def expect_late_reply(self) -> None:
        self._bus.fall_out_of_step(self._keys.timeout)
        self._fall_out_of_step()

    def read(self, source: RegisterSource) -> float:
        return or_raise(self.read_exchange([source])[0])

    def exchanges(self, sources: Sequence[RegisterSource]) -> list[list[int]]:
        block = self._keys.block
        in_block: dict[str, list[int]] = {}
        elsewhere = []
        for index, source in enumerate(sources):
            if block and block.holds(source):
                in_block.setdefault(source.table, []).append(index)
            else:
                elsewhere.append(index)
        return [*in_block.values(), *adjoining_groups(sources, elsewhere)]

    def read_exchange(self, sources: Sequence[RegisterSource]) -> list[float | InstrumentFault]:
        first = sources[0]
        if first.is_bit:
            return [float(self.read_bit(first.table, first.address))]
        self.connect()
        block = self._keys.block
        if block and block.holds(first):
            span = block.span
            can_be_split = False
        else:
            span = range(min(one.span.start for one in sources), max(one.span.stop for one in sources))
            can_be_split = all(one.span != span for one in sources)
        what = f"read of {first.table} register {first.address if span == first.span else span.start}"
        request = Request(_READ_FUNCTIONS[first.table], span.start, len(span))
        deadline = time.perf_counter() + self._keys.timeout
        while True:
            words = self._read_together(what, request) if can_be_split else self._request(what, request).registers
            if words is None:
                return self._read_one_by_one(sources)
            found = [self._decode(words, span, source) for source in sources]
            unsettled = any(isinstance(one, InstrumentFault) and one.cause is Cause.UNSETTLED for one in found)
            if not unsettled or time.perf_counter() >= deadline:
                return found
            time.sleep(_ASK_AGAIN_SECONDS)

    def _decode(self, words: Sequence[int], span: range, source: RegisterSource) -> float | InstrumentFault:
        try:
            return decode(words[source.span.start - span.start : source.span.stop - span.start], source)
        except InstrumentFault as fault:
            return fault.at(self.name, f"read of {source.table} register {source.address}")

    def _read_together(self, what: str, request: Request) -> Sequence[int] | None:
        """The registers of several channels, or None if the device does not give so many at once."""
        if not self._reads_together:
            return None
        try:
            response = self._request(what, request, may_refuse=True)
        except InstrumentFault:
            if self._longest_read < request.count:
                # The device may ignore such a request, or it may be off. Single reads will show which.
                self._reads_together = False
                self._failures_together += 1
            raise
        if response.isError():
            self._reads_together = False
            self._failures_together += 1
            if response.exception_code <= 3:  # It has called the request illegal, and always will.
                self._failures_together = _FAILURES_TO_GIVE_UP
            return None
        self._longest_read = max(self._longest_read, request.count)
        return response.registers

    def _read_one_by_one(self, sources: Sequence[RegisterSource]) -> list[float | InstrumentFault]:
        try:
            found = [self.read_exchange([source])[0] for source in sources]
        except InstrumentFault:
            # Single reads fail too, so the size of the request was not the cause.
            self._failures_together = 0
            raise
        self._reads_together = self._failures_together < _FAILURES_TO_GIVE_UP
        return found

    def keep_alive(self) -> None:
        if self._bus.hangs_up and self.connected:
            self.identify()

    def identify(self) -> None:
        """A Modbus device gives no name, but any answer shows that it is there."""
        self.connect()
        self._ask_for_any_answer()

    def _ask_for_any_answer(self) -> None:
        block = self._keys.block
        try:
            if block:
                self._exchange(Request(_READ_FUNCTIONS["holding"], block.address, block.count))
            else:
                self._probe(_READ_FUNCTIONS["holding"], 0)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name, f"read of holding register {block.address if block else 0}") from None

    def read_bit(self, table: str, address: int) -> bool:
        self.connect()
        response = self._request(f"read of {table} {address}", Request(_READ_FUNCTIONS[table], address, 1))
        return bool(response.bits[0])

    def write_coil(self, address: int, value: bool) -> None:
        self.connect()
        self._request(f"write of coil {address}", Request(_WRITE_COIL, address, bits=[value]))

    def write_register(self, register: Register, value: float) -> None:
        try:
            words = encode(value, register)
        except ValueError as error:
            raise InstrumentFault(Cause.INSTRUMENT, f"{self.name}: {error}") from None
        self.connect()
        self._write_words(register.address, words)

    def _fall_out_of_step(self) -> None:
        self.connected = False
        self._bus.probed_devices.discard(self._keys.device_id)

    def _write_words(self, address: int, words: list[int]) -> None:
        function = _WRITE_REGISTER if len(words) == 1 else _WRITE_REGISTERS
        self._request(f"write of register {address}", Request(function, address, registers=words))

    def _request(self, what: str, request: Request, *, may_refuse: bool = False) -> "ModbusPDU":
        """Send a request, after the probe if one is due. An exception response is a fault, unless `may_refuse`."""
        keys = self._keys
        self._counts_in_use.add(request.count)
        try:
            if keys.rtu and keys.probe and keys.device_id not in self._bus.probed_devices:
                self._probe(request.function, request.address)
            response = self._exchange(request)
            if response.isError() and not may_refuse:
                raise _refusal(response.exception_code, request.address)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name, what) from None
        return response

    def _probe(self, function: int, address: int) -> None:
        """Ask for a count that no reading has, because an RTU reply does not say which request it answers.

        An exception response is good enough. The probe also shows up an adapter that echoes, which would otherwise
        confirm every write by itself.
        """
        function = _READ_FOR_WRITE.get(function, function)
        if function in (_READ_FUNCTIONS["coil"], _READ_FUNCTIONS["discrete"]):
            count = 9
        else:
            count = next(count for count in chain([3], range(5, 130)) if count not in self._counts_in_use)
        try:
            self._exchange(Request(function, min(address, 0x10000 - count), count))
        except InstrumentFault as fault:
            if fault.cause is not Cause.TIMEOUT:
                raise
            hint = f"That was the probe, a read of {count}; if it ignores such reads, write probe = false"
            raise InstrumentFault(fault.cause, f"{fault}. {hint}") from None
        self._bus.probed_devices.add(self._keys.device_id)

    def _exchange(self, request: Request) -> "ModbusPDU":
        from gaugeline_drivers.modbus.bus import REQUESTS

        pdu = REQUESTS[request.function](
            dev_id=self._keys.device_id,
            address=request.address,
            count=request.count,
            bits=request.bits,
            registers=request.registers,
        )
        return self._bus.exchange(pdu, self._keys.timeout)


def _refusal(code: int, address: int) -> InstrumentFault:
    meaning = _EXCEPTIONS.get(code, "see the device's manual")
    if code == 2 and 30001 <= address <= 49999:
        meaning += f"; addresses are zero-based, so {address} is probably {(address - 1) % 10000}"
    return InstrumentFault(Cause.INSTRUMENT, f"got exception {code}: {meaning}")
