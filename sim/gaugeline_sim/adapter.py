"""A Prologix GPIB adapter, and the instruments behind it. No I/O."""

import re
from dataclasses import dataclass, field

from gaugeline_sim.faults import Reply
from gaugeline_sim.text_device import TextDevice
from gaugeline_sim.wires import Device


@dataclass
class Adapter(Device):
    """Passes each command to the addressed instrument, and holds its reply until that is fetched."""

    instruments: dict[int, TextDevice] = field(default_factory=dict)
    _address: int = 0
    _automatic: bool = True
    _held: Reply = field(default_factory=Reply)

    @property
    def unplugged(self) -> bool:
        return bool(self.instruments) and all(device.unplugged for device in self.instruments.values())

    def split(self, data: bytes) -> tuple[bytes | None, bytes]:
        request, found, rest = data.partition(b"\n")
        return (request.rstrip(b"\r"), rest) if found else (None, data)

    def answer(self, request: bytes) -> Reply:
        word, _, argument = request.partition(b" ")
        device = self.instruments.get(self._address)
        if word == b"++addr":
            self._address = int(argument)
        elif word == b"++auto":
            self._automatic = argument == b"1"
        elif device and not device.unplugged and not word.startswith(b"++"):
            self._held = device.answer(re.sub(rb"\x1b(.)", rb"\1", request))
        if word != b"++read" and not self._automatic:
            return Reply()
        reply = self._held
        self._held = Reply()
        return reply
