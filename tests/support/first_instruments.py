"""A meter, a balance and a Modbus indicator for a newcomer's first hour. They share no code with the simulator."""

import random
import re
import struct
import time
from contextlib import closing

from tests.support import manual_page
from tests.support.scripted import OnPty, OnSocket


class Part:
    """What lies on the gauge, as a noisy instrument sees it. With `holds`, a reading stays for so many seconds."""

    def __init__(self, value, noise, holds=0.0):
        self.value, self.noise, self.holds = value, noise, holds
        self._random = random.Random(1)
        self._tick, self._error = None, 0.0

    def __call__(self):
        tick = time.perf_counter() // self.holds if self.holds else object()
        if tick != self._tick:
            self._tick, self._error = tick, self._random.gauss(0, self.noise)
        return self.value + self._error


def meter(part, form="{:+.8E}\n".format):
    def respond(request):
        if request.strip().lstrip(b":") == b"READ?":
            return form(part()).encode()
        return {b"*IDN?": b"Maker,DMM1,1,1.0\n", b"SYST:ERR?": b'+0,"No error"\n'}.get(request.strip())

    return OnSocket(respond)


def balance(part):
    def respond(request):
        if request.strip() == b"S":
            return f"S S {part():10.2f} g\r\n".encode()
        return b'I4 A "0123456789"\r\n' if request.strip() == b"I4" else b"ES\r\n"

    return OnPty(respond)


def indicator(part):
    """Modbus TCP. Holding registers 10 and 11 hold a float, with its low word first."""

    def respond(request):
        _, function, address, count = struct.unpack(">BBHH", request[6:12])
        high, low = struct.unpack(">HH", struct.pack(">f", part()))
        words = [{10: low, 11: high}.get(address + n, 0) for n in range(count)]
        body = struct.pack(f">BB{count}H", 3, 2 * count, *words) if function == 3 else bytes([function | 0x80, 1])
        return request[:4] + struct.pack(">H", len(body) + 1) + request[6:7] + body

    return OnSocket(respond, ending=b"")


def _for_the_manual(reader, device):
    reader.fixture("monkeypatch").setattr("gaugeline_drivers.finding.text._FIRST_LISTEN", 0.1)
    return reader.fixture("stack").enter_context(closing(device))


def meter_for_the_manual(reader):
    device = _for_the_manual(reader, meter(Part(1500.02, 0.04)))
    for host in ("192.0.2.7", "127.0.0.1"):
        reader.replacements[f"{host}:5025"] = f"127.0.0.1:{device.port}"
        reader.replacements[f"{host}::5025"] = f"127.0.0.1::{device.port}"


def station_after_setup(reader):
    """The later pages of the main path go on with the file that its first station shows."""
    reader.add(re.search(r"```toml\n(.*?)```", manual_page("first-station.md"), re.S)[1])


def balance_for_the_manual(reader):
    reader.replacements["/dev/ttyUSB0"] = _for_the_manual(reader, balance(Part(250.3, 0.03))).port


def indicator_for_the_manual(reader):
    device = _for_the_manual(reader, indicator(Part(12.004, 0.0005)))
    reader.replacements["192.0.2.8:502"] = f"127.0.0.1:{device.port}"
