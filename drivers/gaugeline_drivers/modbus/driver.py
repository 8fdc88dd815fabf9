"""A Modbus device: TCP, RTU, or RTU over TCP."""

import time
from collections.abc import Sequence
from typing import Any

from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.modbus.registers import ModbusKeys, Register, RegisterSource, blocks, decode, encode

_ASK_AGAIN = 0.02
_DOUBTS = 2
"""How often a block must fail where single reads work, before it is given up."""
_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTIONS = {
    1: "illegal function; check table",
    2: "illegal address; check address, table and type",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to it; check device_id",
    11: "no answer behind the gateway; check device_id and the device's power",
}


class ModbusDriver(Driver[RegisterSource]):
    keys_model = ModbusKeys
    source_model = RegisterSource

    def __init__(self, name: str, keys: ModbusKeys, ports: Ports) -> None:
        from gaugeline_drivers.modbus.bus import Bus  # pymodbus is imported only by stations that use it.

        super().__init__(name, keys, ports)
        self._keys = keys
        self._bus = ports.shared_bus(self.link, Bus(keys, ports.trace))
        self._opening = 0
        self._counts: set[int] = set()
        """The sizes of its reads, which its probe must not have."""
        self._gives_blocks, self._longest, self._doubts = True, 0, 0

    def connect(self) -> None:
        try:
            self._bus.prepare(self._keys.timeout)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name) from None
        if self.connected and self._opening == self._bus.openings:
            return
        self._fall_out_of_step()
        self._opening = self._bus.openings
        for write in self._keys.setup:
            self._write_words(write.address, encode(write.value, write))
        self.connected = True
        self.connections += 1

    def close(self) -> None:
        self._bus.link.close()
        self.connected = False

    def read(self, source: RegisterSource) -> float:
        (found,) = self.read_exchange([source])
        if isinstance(found, InstrumentFault):
            raise found
        return found

    def exchanges(self, sources: Sequence[RegisterSource]) -> list[list[int]]:
        return blocks(sources)

    def read_exchange(self, sources: Sequence[RegisterSource]) -> list[float | InstrumentFault]:
        table = sources[0].table
        if sources[0].is_bit:
            return [float(self.read_bit(table, sources[0].address))]
        self.connect()
        span = range(min(one.span.start for one in sources), max(one.span.stop for one in sources))
        is_block, deadline = all(one.span != span for one in sources), time.monotonic() + self._keys.timeout
        what = f"read of {table} register {span.start if is_block else sources[0].address}"
        while True:
            if (words := self._block(what, table, span) if is_block else self._words(what, table, span)) is None:
                return self._one_by_one(sources)
            found = [self._decoded(words[one.span.start - span.start :][: len(one.span)], one) for one in sources]
            unsettled = any(isinstance(one, InstrumentFault) and one.cause is Cause.UNSETTLED for one in found)
            if not unsettled or time.monotonic() >= deadline:
                return found
            time.sleep(_ASK_AGAIN)

    def _decoded(self, words: list[int], source: RegisterSource) -> float | InstrumentFault:
        try:
            return decode(words, source)
        except InstrumentFault as fault:
            return fault.at(self.name, f"read of {source.table} register {source.address}")

    def _words(self, what: str, table: str, span: range) -> list[int]:
        return list(self._request(what, _READS[table], span.start, count=len(span)).registers)

    def _block(self, what: str, table: str, span: range) -> list[int] | None:
        """None if the device does not give so many registers at once."""
        if not self._gives_blocks:
            return None
        try:
            response = self._request(what, _READS[table], span.start, refusable=True, count=len(span))
        except InstrumentFault:
            if self._longest < len(span):  # It may ignore such a request, or be off. Single reads will tell.
                self._gives_blocks, self._doubts = False, self._doubts + 1
            raise
        if response.isError():
            self._gives_blocks, self._doubts = False, _DOUBTS if response.exception_code <= 3 else self._doubts + 1
            return None
        self._longest = max(self._longest, len(span))
        return list(response.registers)

    def _one_by_one(self, sources: Sequence[RegisterSource]) -> list[float | InstrumentFault]:
        try:
            found = [self.read_exchange([source])[0] for source in sources]
        except InstrumentFault:
            self._doubts = 0  # So the block was not the trouble.
            raise
        self._gives_blocks = self._doubts < _DOUBTS
        return found

    def keep_alive(self) -> None:
        if self._bus.hangs_up and self.connected:
            self.identify()

    def identify(self) -> None:
        """Modbus has no name to give, but any answer shows that the device is there."""
        self.connect()
        try:
            self._probe(3, 0)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name, "read of holding register 0") from None

    def read_bit(self, table: str, address: int) -> bool:
        self.connect()
        return bool(self._request(f"read of {table} {address}", _READS[table], address, count=1).bits[0])

    def write_coil(self, address: int, value: bool) -> None:
        self.connect()
        self._request(f"write of coil {address}", 5, address, bits=[value])

    def write_register(self, register: Register, value: float) -> None:
        try:
            words = encode(value, register)
        except ValueError as error:
            raise InstrumentFault(Cause.INSTRUMENT, f"{self.name}: {error}") from None
        self.connect()
        self._write_words(register.address, words)

    def _fall_out_of_step(self) -> None:
        self.connected = False
        self._bus.in_step.discard(self._keys.device_id)

    def _write_words(self, address: int, words: list[int]) -> None:
        self._request(f"write of register {address}", 6 if len(words) == 1 else 16, address, registers=words)

    def _request(self, what: str, function: int, address: int, *, refusable: bool = False, **fields: Any) -> Any:
        self._counts.add(fields.get("count", 0))
        try:
            if self._keys.rtu and self._keys.probe and self._keys.device_id not in self._bus.in_step:
                self._probe(function, address)
            response = self._exchange(function, address, **fields)
            if response.isError() and not refusable:
                raise self._refusal(response.exception_code, address)
        except InstrumentFault as fault:
            self._fall_out_of_step()
            raise fault.at(self.name, what) from None
        return response

    def _probe(self, function: int, address: int) -> None:
        """RTU replies carry no number, so ask for a count that no reading has. A refusal will do.

        It also unmasks an echoing adapter, which would confirm every write by itself.
        """
        read = {5: 1, 6: 3, 16: 3}.get(function, function)
        count = 9 if read <= 2 else next(n for n in (3, *range(5, 130)) if n not in self._counts)
        try:
            self._exchange(read, min(address, 0x10000 - count), count=count)
        except InstrumentFault as fault:
            hint = f". That was the probe, a read of {count}; if it ignores such reads, write probe = false"
            raise InstrumentFault(fault.cause, f"{fault}{hint * (fault.cause is Cause.TIMEOUT)}") from None
        self._bus.in_step.add(self._keys.device_id)

    def _exchange(self, function: int, address: int, **fields: Any) -> Any:
        from gaugeline_drivers.modbus.bus import REQUESTS

        request = REQUESTS[function](dev_id=self._keys.device_id, address=address, **fields)
        return self._bus.exchange(request, self._keys.timeout)

    @staticmethod
    def _refusal(code: int, address: int) -> InstrumentFault:
        meaning = _EXCEPTIONS.get(code, "see the device's manual")
        if code == 2 and 30001 <= address <= 49999:
            meaning += f"; addresses are zero-based, so {address} is probably {(address - 1) % 10000}"
        return InstrumentFault(Cause.INSTRUMENT, f"got exception {code}: {meaning}")
