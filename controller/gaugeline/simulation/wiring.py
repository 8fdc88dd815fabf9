"""Serves a simulated device for each instrument, on a loopback port or a pty."""

import ipaddress
import os
import shutil
import tempfile
from pathlib import Path

from gaugeline.common.errors import UsageError
from gaugeline.simulation.devices import DeviceBuilder
from gaugeline.simulation.plc import serve_plc
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.callables import CallableKeys
from gaugeline_drivers.keyboard import KeyboardKeys
from gaugeline_drivers.keys import InstrumentKeys
from gaugeline_drivers.modbus.registers import ModbusKeys
from gaugeline_drivers.plc.keys import PlcInstrumentKeys
from gaugeline_drivers.text.keys import SerialKeys, TextKeys, VisaKeys
from gaugeline_sim.adapter import Adapter
from gaugeline_sim.faults import Mishaps
from gaugeline_sim.modbus_device import ModbusDevices, Unit
from gaugeline_sim.plant import Plant
from gaugeline_sim.wires import Device, PtyServer, Server, TcpServer

AddressKeys = dict[str, object]
"""The keys of an instrument that lead to its simulated device, such as `host` and `port`."""


def _loopback(host: str) -> str | None:
    """The host's address, if it is on this computer."""
    if host == "localhost":
        return "127.0.0.1"
    try:
        return host if ipaddress.IPv4Address(host).is_loopback else None
    except ValueError:
        return None


def _is_free_for_a_pty(path: Path) -> bool:
    """A pty's link never replaces a real port or file. It may replace a link that an earlier run left."""
    is_a_device = path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm")
    if not path.is_absolute() or is_a_device or not os.access(path.parent, os.W_OK):
        return False
    if path.is_symlink():
        return path.readlink().is_relative_to("/dev/pts")
    return not path.exists()


class Wiring:
    """The servers of one simulated station."""

    def __init__(self, file: StationFile, plant: Plant, mishaps: dict[str, Mishaps]) -> None:
        self._file = file
        self._plant = plant
        self._mishaps = mishaps
        self._builder = DeviceBuilder(file, plant)
        self._servers: list[Server] = []
        self._folder: Path | None = None
        self._buses: dict[str, tuple[ModbusDevices, AddressKeys]] = {}
        self._adapters: dict[str | None, tuple[Adapter, AddressKeys]] = {}
        self._as_declared = False

    def press(self, channel: str) -> None:
        if channel not in self._builder.buttons:
            raise UsageError(f"{channel} has no data button; type its reading")
        self._builder.buttons[channel]()

    def close(self) -> None:
        for server in self._servers:
            server.stop()
        for server in self._servers:
            server.close()
        if self._folder:
            shutil.rmtree(self._folder)

    def serve(self, *, as_declared: bool) -> dict[str, InstrumentKeys]:
        """Start the devices, and return each instrument's keys with the address of its device.

        With `as_declared`, a device is served at the station file's own address, if that is on loopback or is a path
        that is free.
        """
        self._as_declared = as_declared
        return {name: keys.model_copy(update=self._serve(name, keys)) for name, keys in self._file.instruments.items()}

    def _serve(self, name: str, keys: InstrumentKeys) -> AddressKeys:
        if isinstance(keys, PlcInstrumentKeys):
            return serve_plc(self._file, name, self._plant, self._mishaps[name], self._tcp)
        if isinstance(keys, ModbusKeys):
            return self._serve_modbus(name, keys)
        if isinstance(keys, TextKeys):
            # Within the station's process a device keeps its usual name, which the simulated calibrations hold.
            return self._serve_text(name, keys) | ({} if self._as_declared else {"serial_number": None})
        if isinstance(keys, KeyboardKeys | CallableKeys):
            return {}
        raise UsageError(f"instruments.{name}: the simulator does not know the plug-in driver {keys.driver!r}")

    def _serve_modbus(self, name: str, keys: ModbusKeys) -> AddressKeys:
        if keys.endpoint() not in self._buses:
            bus = ModbusDevices(keys.rtu, keys.echo, keys.framing == "ascii")
            if isinstance(keys.port, str):
                address: AddressKeys = {"port": self._serial(bus, keys.port)}
            else:
                server = self._tcp(bus, keys.host or "", keys.port)
                address = {"host": server.host, "port": server.port}
            self._buses[keys.endpoint()] = bus, address
        bus, address = self._buses[keys.endpoint()]
        unit = bus.units.setdefault(keys.device_id, Unit(self._plant, self._mishaps[name]))
        self._builder.add_to_unit(unit, name, keys)
        return address

    def _serve_text(self, name: str, keys: TextKeys) -> AddressKeys:
        device = self._builder.text_device(name, keys, self._mishaps[name])
        # A station in another process cannot tell the plant that a burst comes next.
        device.prefers_bursts = self._as_declared
        if self._as_declared:
            device.serial_number = keys.serial_number or ""
        if keys.bus_address is None:
            return self._text_link(device, keys)
        if keys.endpoint() not in self._adapters:
            adapter = Adapter()
            self._adapters[keys.endpoint()] = adapter, self._text_link(adapter, keys)
        adapter, address = self._adapters[keys.endpoint()]
        adapter.instruments[keys.bus_address] = device
        return address

    def _text_link(self, device: Device, keys: TextKeys) -> AddressKeys:
        if isinstance(keys, SerialKeys):
            return {"port": self._serial(device, keys.port)}
        assert isinstance(keys, VisaKeys)
        port = keys.serial_port()
        if port and os.name == "posix":
            return {"resource": f"ASRL{self._serial(device, port)}::INSTR", "library": "@py"}
        parts = keys.resource.split("::")
        is_socket = parts[-1].upper() == "SOCKET"
        server = self._tcp(device, parts[1], int(parts[-2])) if is_socket else self._tcp(device)
        return {"resource": f"TCPIP::{server.host}::{server.port}::SOCKET", "library": "@py"}

    def _tcp(self, device: Device, host: str = "", port: int = 0) -> TcpServer:
        local = _loopback(host) if self._as_declared else None
        try:
            server = TcpServer(device, port, local) if local else TcpServer(device)
        except OSError as error:
            raise UsageError(f"cannot serve on {host}:{port} ({error.strerror}); choose another port") from None
        self._servers.append(server)
        return server

    def _serial(self, device: Device, declared: str) -> str:
        """Serve on a pty, or on a socket where there are no ptys. Returns the port's name."""
        host, _, port = declared.removeprefix("socket://").rpartition(":")
        if os.name != "posix" or (self._as_declared and _loopback(host) and port.isdecimal()):
            server = self._tcp(device, host, int(port) if port.isdecimal() else 0)
            return f"socket://{server.host}:{server.port}"
        path = Path(declared)
        if not (self._as_declared and _is_free_for_a_pty(path)):
            self._folder = self._folder or Path(tempfile.mkdtemp(prefix="gaugeline-"))
            path = self._folder / f"pty{len(self._servers)}"
        self._servers.append(PtyServer(device, path))
        return str(path)
