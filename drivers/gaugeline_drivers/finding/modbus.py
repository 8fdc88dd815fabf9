"""Finds how a Modbus device holds the value on its display. It only reads."""

import math
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import TYPE_CHECKING

from gaugeline_drivers.faults import InstrumentFault
from gaugeline_drivers.finding.finding import Finding
from gaugeline_drivers.finding.lines import Table, in_words, line_settings
from gaugeline_drivers.keys import Keys
from gaugeline_drivers.modbus.registers import ModbusKeys, RegisterSource, decode
from gaugeline_drivers.status import tidy

if TYPE_CHECKING:
    from gaugeline_drivers.modbus.bus import Bus

# By the number of registers.
_TYPES = {1: ("int16", "uint16"), 2: ("float32", "int32", "uint32"), 4: ("float64",)}
_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")


@dataclass(frozen=True)
class _Block:
    """Registers as the device gave them."""

    table: str
    address: int
    words: list[int]

    def __str__(self) -> str:
        return " ".join(f"{word:04X}" for word in self.words)


@dataclass(frozen=True)
class _Fit:
    """A way to read a block that gives the value on the display."""

    block: _Block
    layout: Table
    value: float


def _places(register: int) -> list[tuple[str, int]]:
    """The tables and addresses that the number may mean. A manual may count from 0, from 1, or from 30001 and 40001."""
    found = []
    for start, table in ((400001, "holding"), (300001, "input"), (40001, "holding"), (30001, "input")):
        size = 0x10000 if start > 0xFFFF else 9999
        if start <= register < start + size:
            found.append((table, register - start))
    for address in (register, register - 1):
        if 0 <= address <= 0xFFFC:
            found += [("holding", address), ("input", address)]
    return found


def _connections(address: str, baudrate: int | None) -> list[Table]:
    """The framings and line settings to try."""
    host, _, port = address.rpartition(":") if ":" in address else (address, "", "502")
    if port.isdecimal() and not re.match(r"(?i)COM\d|.*[/\\]", host):
        return [{"host": host, "port": int(port), "framing": framing} for framing in (None, "rtu", "ascii")]
    lines = line_settings(address, baudrate)
    rtu = [{"port": address, **line} for line in lines if line.get("bytesize", 8) == 8]
    return rtu + [{"port": address, **line, "framing": "ascii"} for line in lines]


class ModbusSearch:
    """Reads the registers near one number, and finds the layout that gives the value on the display."""

    def __init__(
        self,
        address: str,
        baudrate: int | None,
        timeout: float,
        say: Callable[[str], None],
        device_id: int,
        register: int,
        displayed: Decimal,
    ) -> None:
        self._say = say
        self._timeout = timeout
        self._device_id = device_id
        self._places = _places(register)
        self._displayed = float(displayed)
        # The display may have flickered since the user read it.
        self._slack = max(3 * 10.0 ** int(displayed.as_tuple().exponent), 0.002 * abs(self._displayed))
        self._connections = _connections(address, baudrate)

    def plan(self) -> str:
        """What will be sent, for the user to agree to."""
        places = ", ".join(f"{table} {address}" for table, address in self._places)
        return (
            f"This reads up to 4 registers of device {self._device_id} from {places}, "
            f"in {len(self._connections)} framings and settings."
        )

    def run(self) -> Finding | None:
        from gaugeline_drivers.modbus.bus import Bus

        for connection in self._connections:
            framing = connection.get("framing") or ("tcp" if "host" in connection else "rtu")
            self._say(
                f"Trying {framing} at {in_words(connection)}" if "baudrate" in connection else f"Trying {framing}"
            )
            instrument = {"driver": "modbus", **connection, "device_id": self._device_id}
            bus = Bus(ModbusKeys(**instrument), None)
            with closing(bus.link):
                blocks = self._read_blocks(bus)
            if blocks is not None:
                return self._best_fit(instrument, blocks)
        return None

    def _read_blocks(self, bus: "Bus") -> list[_Block] | None:
        """None if nothing answers."""
        from gaugeline_drivers.modbus.bus import REQUESTS

        blocks = []
        answered = False
        for attempt, ((table, address), count) in enumerate(product(self._places, (2, 1, 4))):
            bus.prepare(self._timeout)
            try:
                request = REQUESTS[3 if table == "holding" else 4](dev_id=self._device_id, address=address, count=count)
                response = bus.exchange(request, self._timeout)
            except InstrumentFault:
                if not answered and attempt >= 3:
                    return None
                continue
            answered = True
            if not response.isError():
                blocks.append(_Block(table, address, list(response.registers)))
                self._say(f"  {table} {address}: {blocks[-1]}")
        return blocks

    def _fits(self, block: _Block) -> list[_Fit]:
        fits = []
        orders = _ORDERS if len(block.words) > 1 else _ORDERS[:1]
        for kind, order in product(_TYPES.get(len(block.words), ()), orders):
            layout: Table = {"table": block.table, "address": block.address, "type": kind, "order": order}
            try:
                number = decode(block.words, RegisterSource(**layout))
            except InstrumentFault:
                continue
            if not number * self._displayed > 1e-100:
                continue
            power = round(math.log10(self._displayed / number))
            usual_powers = range(-6, 4) if "int" in kind else (0, 3, -3)
            value = number * 10.0**power
            if power in usual_powers and abs(value - self._displayed) <= min(self._slack, 0.05 * abs(self._displayed)):
                fits.append(_Fit(block, layout | {"scale": 10.0**power}, tidy(value)))
        return fits

    def _best_fit(self, instrument: Table, blocks: list[_Block]) -> Finding | None:
        def rank(fit: _Fit) -> tuple[int, int, int]:
            """The nearest value comes first. Among equals, the manual's own address, and then the fewest registers."""
            distance = round(3 * abs(fit.value - self._displayed) / self._slack)
            return distance, self._places.index((fit.block.table, fit.block.address)), len(fit.block.words)

        fits = sorted((fit for block in blocks for fit in self._fits(block)), key=rank)
        if not fits:
            self._say("It answers, but no layout gives that value.")
            return None
        best, *others = fits
        return Finding(
            instrument=_without_defaults(instrument, ModbusKeys),
            channel=_without_defaults(best.layout, RegisterSource),
            value=best.value,
            reply=str(best.block),
            alike=["{table} {address}, {type}, {order}, scale {scale:g}".format(**fit.layout) for fit in others],
            note="Several layouts fit. Try again with a large or negative value, to tell them apart." if others else "",
        )


def _without_defaults(table: Table, model: type[Keys]) -> Table:
    return {key: value for key, value in table.items() if value != model.model_fields[key].default}
