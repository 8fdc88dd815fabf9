"""Checks the variables that a station file names against the PLCs that it declares. No PLC is asked."""

from collections.abc import Iterator

from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.plc import HandshakeVariables, Role
from gaugeline_drivers.keys import suggest
from gaugeline_drivers.plc.keys import PlcInstrumentKeys, VariableSource
from gaugeline_drivers.plc.variables import Variable

Problems = Iterator[tuple[tuple[str | int, ...], str]]


def plc_problems(file: StationFile) -> Problems:
    """What is wrong with the variables of the channels, of the trigger's input and of the handshake."""
    for name, channel in file.channels.items():
        plc = file.instruments.get(channel.instrument)
        if isinstance(channel, VariableSource) and isinstance(plc, PlcInstrumentKeys):
            try:
                plc.variable(channel.variable, channel.type)
            except ValueError as error:
                yield ("channels", name, "variable"), str(error)
    trigger = file.trigger.input
    if trigger and trigger.variable:
        try:
            trigger.plc_variable(_plc_called(file, trigger.instrument))
        except ValueError as error:
            yield ("trigger", "input"), str(error)
    if file.plc and file.plc.instrument is not None and file.plc.variables:
        try:
            polled = _plc_called(file, file.plc.instrument)
        except ValueError as error:
            yield ("plc", "instrument"), str(error)
        else:
            yield from _handshake(file, polled, file.plc.variables)


def _plc_called(file: StationFile, name: str) -> PlcInstrumentKeys:
    if name not in file.instruments:
        raise ValueError(f"no instrument is called {name!r}; {suggest(name, file.instruments)}")
    keys = file.instruments[name]
    if not isinstance(keys, PlcInstrumentKeys):
        raise ValueError(f"{name!r} has no variables; name an instrument whose driver is opcua, s7 or ethernet-ip")
    return keys


def _handshake(file: StationFile, plc: PlcInstrumentKeys, variables: HandshakeVariables) -> Problems:
    earlier: list[tuple[Role, Variable]] = []
    for role in variables.roles():
        place = ("plc", "variables", *role.key)
        try:
            variable = role.variable(plc)
        except ValueError as error:
            yield place, str(error)
            continue
        heartbeat = plc.heartbeat_variable()
        if role.written and heartbeat and plc.overlap(variable, heartbeat):
            yield place, "is the instrument's heartbeat, which only the PLC may change; give each its own variable"
        for other_role, other in earlier:
            if (role.written or other_role.written) and plc.overlap(variable, other):
                yield place, f"uses the same memory as {'.'.join(other_role.key)}; give each its own variable"
        earlier.append((role, variable))
    characteristics = {name for recipe in file.recipes.values() for name in recipe.characteristics}
    for name in variables.values:
        if name not in characteristics:
            problem = f"no recipe has a characteristic called {name!r}; {suggest(name, characteristics)}"
            yield ("plc", "variables", "values", name), problem
