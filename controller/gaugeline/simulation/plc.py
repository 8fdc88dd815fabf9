"""Makes a simulated PLC that has the variables which a station file names."""

import random
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from gaugeline.common.errors import UsageError
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.plc.keys import OpcUaKeys, PlcInstrumentKeys, S7Keys, VariableSource
from gaugeline_drivers.plc.s7_address import parse_address
from gaugeline_sim.faults import Mishaps
from gaugeline_sim.plant import Plant
from gaugeline_sim.plc.ethernet_ip import LogixDevice
from gaugeline_sim.plc.memory import Memory, PlcDevice, Variable
from gaugeline_sim.plc.s7 import Place, S7Device
from gaugeline_sim.wires import Device, TcpServer

_USUAL_TYPES = {"integer": "int32", "real": "float32", "text": "string"}


def serve_plc(
    file: StationFile, name: str, plant: Plant, mishaps: Mishaps, serve: Callable[[Device, str, int], TcpServer]
) -> dict[str, object]:
    """Start the PLC that is this instrument, and give the keys that lead to it.

    `serve` is given the device and the host and port that the file declares.
    """
    keys = file.instruments[name]
    assert isinstance(keys, PlcInstrumentKeys)
    variables = _written_variables(file, name, keys) | _channel_variables(file, name, keys)
    heartbeat = keys.heartbeat_variable()
    if heartbeat:
        variables[heartbeat.name] = Variable(heartbeat.type or "int32", counts_cycles=True)
    device = _device(keys, Memory(name, plant, mishaps, variables))
    declared = urlsplit(keys.address if isinstance(keys, OpcUaKeys) else f"//{keys.address}")
    server = serve(device, declared.hostname or "", declared.port or 0)
    if isinstance(keys, OpcUaKeys):
        without_security = dict.fromkeys(("server_certificate", "username", "password_file"))
        return {"url": f"opc.tcp://{server.host}:{server.port}", **without_security}
    return {"host": server.host, "port": server.port}


@contextmanager
def serve_handshake_variables(file: StationFile, name: str) -> Iterator[PlcInstrumentKeys]:
    """A simulated PLC for the handshake. It is apart from that of the channels, which a reload replaces."""
    servers: list[TcpServer] = []

    def serve(device: Device, host: str, port: int) -> TcpServer:
        servers.append(TcpServer(device))
        return servers[0]

    keys = file.instruments[name].model_copy(update=serve_plc(file, name, Plant(), Mishaps(random.Random()), serve))
    assert isinstance(keys, PlcInstrumentKeys)
    with closing(servers[0]):
        yield keys


def _device(keys: PlcInstrumentKeys, memory: Memory) -> PlcDevice:
    if isinstance(keys, S7Keys):
        addresses = {name: parse_address(name) for name in memory.variables}
        return S7Device(memory, {name: Place(at.area, at.block, at.byte, at.bit) for name, at in addresses.items()})
    if isinstance(keys, OpcUaKeys):
        try:
            from gaugeline_sim.plc.opcua import OpcUaDevice
        except ImportError:
            cure = 'in the Gaugeline folder run: pip install ".[opcua]"'
            raise UsageError(
                f'instruments.{memory.instrument}: driver = "opcua" needs the opcua extra; {cure}'
            ) from None
        return OpcUaDevice(memory)
    return LogixDevice(memory)


def _channel_variables(file: StationFile, instrument: str, plc: PlcInstrumentKeys) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for name, keys in file.channels.items():
        if keys.instrument == instrument and isinstance(keys, VariableSource):
            text = file.texts.get(name, "")
            type = plc.variable(keys.variable, keys.type).type or ("string" if text else "float64")
            variables.setdefault(keys.variable, Variable(type, 0, name, keys.scale, keys.offset, text))
    return variables


def _written_variables(file: StationFile, instrument: str, plc: PlcInstrumentKeys) -> dict[str, Variable]:
    """Those of the actions, of the trigger's input and of the handshake. Each keeps what is written to it."""
    types: dict[str, str] = {}
    for action, target in file.all_actions():
        if action.variable and target == instrument:
            negative = isinstance(action.value, int | float) and action.value < 0
            declared = plc.action_variable(action.variable, action.variable_type, negative=negative).type
            types[action.variable] = declared or types.get(action.variable, "float64")
    trigger = file.trigger.input
    if trigger and trigger.variable and trigger.instrument == instrument:
        types[trigger.variable] = trigger.plc_variable(plc).type or "bool"
    if file.plc and file.plc.variables and file.plc.instrument == instrument:
        for role in file.plc.variables.roles():
            types[role.keys.variable] = role.variable(plc).type or _USUAL_TYPES[role.holds]
    return {name: Variable(type, "" if type == "string" else 0) for name, type in types.items()}
