"""The driver for a PLC's variables. The three protocols differ only in their `Connection`."""

import math
import os
import struct
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from gaugeline_drivers.base import Driver, Ports
from gaugeline_drivers.faults import Cause, InstrumentFault, or_raise, show
from gaugeline_drivers.plc.connection import RUN, Connection, Description, garbled, refusal
from gaugeline_drivers.plc.keys import EtherNetIpKeys, OpcUaKeys, PlcInstrumentKeys, S7Keys, VariableSource
from gaugeline_drivers.plc.variables import Value, Variable, as_displayed, converted

_SECONDS_TO_CLOSE = 0.5
_SECONDS_BETWEEN_HEARTBEAT_READS = 0.005


class PlcDriver(Driver[VariableSource]):
    """Reads and writes the variables of one PLC. It is used by one thread at a time.

    Each request to the PLC has one deadline, and nothing is ever sent a second time.
    """

    source_model = VariableSource

    def __init__(self, name: str, keys: PlcInstrumentKeys, ports: Ports) -> None:
        super().__init__(name, keys, ports)
        self.keys = keys
        self._trace = ports.trace
        self._warn = ports.warn
        self._has_warned = False
        self._has_told_its_state = False
        self._connection: Connection | None = None
        self._descriptions: dict[Variable, Description] = {}

    @abstractmethod
    def _new_connection(self) -> Connection:
        """Import the protocol's library, and make a connection that is not yet open."""

    def check_setup(self) -> None:
        """Raise InstrumentFault if something is missing on this computer, so that waiting for the PLC cannot help."""
        self._unopened_connection()

    def connect(self) -> None:
        with self._exchange(None):
            pass

    def close(self) -> None:
        self._disconnect(broken=False)

    def keep_alive(self) -> None:
        if self._connection:
            with self._exchange("a sign of life", may_connect=False) as connection:
                connection.keep_alive()

    def identify(self) -> None:
        """A PLC is not asked for its name, but a connection shows that it is there."""
        self.connect()

    # Channels and actions.

    def read(self, source: VariableSource) -> float:
        return or_raise(self.read_exchange([source])[0])

    def exchanges(self, sources: Sequence[VariableSource]) -> list[list[int]]:
        return [list(range(len(sources)))]

    def read_exchange(self, sources: Sequence[VariableSource]) -> list[float | InstrumentFault]:
        self._require_running()
        values = self.read_variables([self.keys.variable(source.variable, source.type) for source in sources])
        return [self._reading(value, source) for value, source in zip(values, sources, strict=True)]

    def read_text(self, source: VariableSource) -> str:
        self._require_running()
        value = self.read_variable(self.keys.variable(source.variable, source.type))
        if not isinstance(value, str):
            raise self._about(source.variable, refusal(f"holds {value}, which is no text; name a string variable"))
        return value.strip()

    def write_variable(self, variable: str, value: bool | int | float, type: str | None) -> None:
        """A stopped CPU gets the value too, so that a clean-up is not undone when the CPU starts again."""
        self.write_variables([(self.keys.action_variable(variable, type, negative=value < 0), value)])
        self._require_running()

    def check_variable(self, variable: str, type: str | None) -> None:
        if self.type_of(self.keys.action_variable(variable, type), written=True) == "string":
            raise self._about(variable, refusal("is a string, and an action writes a number; name another variable"))

    def _reading(self, value: Value | InstrumentFault, source: VariableSource) -> float | InstrumentFault:
        if isinstance(value, InstrumentFault):
            return value
        if isinstance(value, str):
            fault = refusal(f"holds the text {show(value)}, which is no number; name a variable of a number type")
        elif not math.isfinite(value) or value in source.invalid:
            fault = InstrumentFault(Cause.OVERLOAD, f"holds {value}, which means no reading; check the sensor")
        else:
            return float(value)
        return self._about(source.variable, fault)

    def _require_running(self) -> None:
        """A stopped CPU goes on answering with its last values, and takes writes on which it does not act."""
        heartbeat = self.keys.heartbeat_variable()
        if heartbeat:
            self._wait_for_a_change(heartbeat)
            return
        self.connect()
        try:
            with self._exchange("a question for the state of the CPU") as connection:
                state = connection.cpu_state()
        except InstrumentFault as fault:
            if self._has_told_its_state:
                raise
            raise InstrumentFault(fault.cause, f"{fault}. If this PLC cannot be asked that, give heartbeat") from None
        if state is not None or self._has_told_its_state:
            self._has_told_its_state |= state == RUN
            if state != RUN:
                shown = state or "an unknown state"
                raise refusal(f"{self.name}: the PLC is in {shown}, so its values may be old; switch it to RUN")
        elif not self._has_warned:
            self._has_warned = True
            self._warn(
                f"{self.name}: this PLC does not say whether its program runs, so a stopped one would give old values; "
                "give the instrument a heartbeat, which is a variable that the program counts up in every cycle"
            )

    def _wait_for_a_change(self, heartbeat: Variable) -> None:
        """A change since the last reading would not do, because the CPU may have stopped after that change."""
        first = repr(self.read_variable(heartbeat))  # NaN differs from itself, but its text does not.
        deadline = time.monotonic() + self.keys.timeout
        while repr(self.read_variable(heartbeat)) == first:
            if time.monotonic() > deadline:
                raise refusal(
                    f"{self.name}: the heartbeat {heartbeat.name} has not changed for {self.keys.timeout:g} s; "
                    "switch the PLC to RUN, and check that its program counts this variable up in every cycle"
                )
            time.sleep(_SECONDS_BETWEEN_HEARTBEAT_READS)

    # Variables of any type.

    def type_of(self, variable: Variable, *, written: bool = False) -> str:
        """Ask the PLC. Raises InstrumentFault if there is no such variable, or if it is `written` and must not be."""
        with self._exchange(f"read of {variable.name}") as connection:
            typed = self._typed(connection, variable, written=written)
        if isinstance(typed, InstrumentFault):
            raise self._about(variable.name, typed)
        return self._descriptions[variable].type

    def read_variable(self, variable: Variable) -> Value:
        return or_raise(self.read_variables([variable])[0])

    def read_variables(self, variables: Sequence[Variable]) -> list[Value | InstrumentFault]:
        """Read them in one request. A fault that concerns only one variable is returned in place of its value."""
        request = f"read of {_listed([variable.name for variable in variables])}"
        with self._exchange(request) as connection:
            typed = [self._typed(connection, variable) for variable in variables]
            usable = [variable for variable in typed if isinstance(variable, Variable)]
            self._show(">", request)
            replies = dict(zip(usable, connection.read(usable), strict=True)) if usable else {}
        values: list[Value | InstrumentFault] = []
        for asked, variable in zip(variables, typed, strict=True):
            value = replies[variable] if isinstance(variable, Variable) else variable
            if isinstance(value, InstrumentFault):
                self._descriptions.pop(asked, None)  # The PLC may have been given a new program.
                value = self._about(asked.name, value)
            elif isinstance(value, float) and isinstance(variable, Variable) and variable.type == "float32":
                value = as_displayed(value)
            values.append(value)
        if self._trace:
            self._show("<", ", ".join(map(str, values)))
        return values

    def write_variables(
        self, values: Sequence[tuple[Variable, bool | int | float]], *, may_connect: bool = True
    ) -> None:
        """Write them in order. Without `may_connect`, they reach only the connection that is open now."""
        request = f"write of {_listed([f'{variable.name} = {value}' for variable, value in values])}"
        with self._exchange(request, may_connect=may_connect) as connection:
            prepared = [self._prepared(connection, variable, value) for variable, value in values]
            faults = [one if isinstance(one, InstrumentFault) else None for one in prepared]
            if not any(faults):
                self._show(">", request)
                faults = connection.write([one for one in prepared if isinstance(one, tuple)])
        for (variable, _), fault in zip(values, faults, strict=True):
            if fault:
                self._descriptions.pop(variable, None)
                raise self._about(variable.name, fault)

    def _prepared(
        self, connection: Connection, variable: Variable, value: bool | int | float
    ) -> tuple[Variable, bool | int | float] | InstrumentFault:
        typed = self._typed(connection, variable, written=True)
        if isinstance(typed, InstrumentFault):
            return typed
        try:
            return typed, converted(value, self._descriptions[variable].type)
        except ValueError as error:
            return refusal(str(error))

    def _typed(
        self, connection: Connection, variable: Variable, *, written: bool = False
    ) -> Variable | InstrumentFault:
        """The variable with the type that it has in the PLC. The PLC is asked once on each connection."""
        described = self._descriptions.get(variable) or connection.describe(variable)
        if isinstance(described, InstrumentFault):
            return described
        if variable.type not in (None, described.type):
            return refusal(f"is of type {described.type} in the PLC, not {variable.type}; correct or remove type")
        if written and not described.writable:
            return refusal("may not be written; allow that in the PLC, or give a username that has the right")
        self._descriptions[variable] = described
        return replace(variable, type=described.type)

    # The connection.

    @contextmanager
    def _exchange(self, request: str | None, *, may_connect: bool = True) -> Iterator[Connection]:
        """Give an open connection. Any exception ends the connection, so no late reply is ever read."""
        if self._connection and not self._connection.is_alive():
            self._disconnect(broken=True)
        if self._connection is None:
            if not may_connect:
                raise InstrumentFault(Cause.LINK, f"{self.name}: lost {self.keys.address}; check power and cable")
            self._connection = self._unopened_connection()
        connection = self._connection
        connection.timeout = self.keys.timeout
        connection.start_request()
        try:
            if not self.connected:
                connection.open()
                self.connected = True
                self.connections += 1
            yield connection
        except Exception as error:  # Each library has exceptions of its own, and raises some bare.
            fault = self._as_fault(error, connection).at(self.name, request if self.connected else None)
            self._disconnect(broken=True)
            raise fault from None
        except BaseException:
            self._disconnect(broken=True)
            raise

    def _unopened_connection(self) -> Connection:
        try:
            return self._new_connection()
        except ImportError:
            extra = self.keys.driver
            cure = f'in the Gaugeline folder run: pip install ".[{extra}]"'
            raise refusal(f'{self.name}: driver = "{extra}" needs the {extra} extra; {cure}') from None
        except InstrumentFault as fault:
            raise fault.at(self.name) from None

    def _disconnect(self, *, broken: bool) -> None:
        connection = self._connection
        self._connection = None
        self.connected = False
        self._descriptions.clear()
        if connection:
            connection.timeout = _SECONDS_TO_CLOSE
            connection.start_request()
            with suppress(Exception):  # A dead connection may fail to close, and is gone either way.
                connection.close(broken=broken)

    def _as_fault(self, error: Exception, connection: Connection) -> InstrumentFault:
        if isinstance(error, InstrumentFault):
            return error
        if isinstance(error, struct.error | IndexError):
            return garbled("the reply is too short for this protocol")
        late = isinstance(error, TimeoutError) or time.monotonic() >= connection.deadline
        reason = f"no reply within {self.keys.timeout:g} s" if late else _reason(error)
        if not self.connected:
            message = f"cannot connect to {self.keys.address} ({reason}); check power, cable, address and settings"
            return InstrumentFault(Cause.LINK, message)
        if late:
            return InstrumentFault(Cause.TIMEOUT, f"{reason}; check the PLC and the network, or raise timeout")
        return InstrumentFault(Cause.LINK, f"lost {self.keys.address} ({reason}); check power and cable")

    def _about(self, variable: str, fault: InstrumentFault) -> InstrumentFault:
        return InstrumentFault(fault.cause, f"{self.name}: {variable}: {fault}")

    def _show(self, direction: str, text: str) -> None:
        """The trace shows names and values. The bytes would be hard to read, and could hold a password."""
        if self._trace:
            self._trace(self.keys.address, direction, text.encode())


def _reason(error: Exception) -> str:
    if isinstance(error, ConnectionError) and error.errno and os.name == "posix":
        return os.strerror(error.errno)  # asyncio's own text hides it.
    return " ".join(str(error).split()) or type(error).__name__


def _listed(names: list[str]) -> str:
    if len(names) <= 4:
        return ", ".join(names)
    return f"{', '.join(names[:3])} and {len(names) - 3} more"


class OpcUaDriver(PlcDriver):
    """A PLC, or any other server, that speaks OPC UA."""

    keys_model = OpcUaKeys
    keys: OpcUaKeys

    def _new_connection(self) -> Connection:
        from gaugeline_drivers.plc.opcua import OpcUaConnection

        return OpcUaConnection(self.keys)


class S7Driver(PlcDriver):
    """A Siemens PLC, over the S7 protocol with PUT/GET access."""

    keys_model = S7Keys
    keys: S7Keys

    def _new_connection(self) -> Connection:
        from gaugeline_drivers.plc.s7 import S7Connection

        return S7Connection(self.keys)


class EtherNetIpDriver(PlcDriver):
    """A Rockwell ControlLogix or CompactLogix PLC."""

    keys_model = EtherNetIpKeys
    keys: EtherNetIpKeys

    def _new_connection(self) -> Connection:
        from gaugeline_drivers.plc.ethernet_ip import EtherNetIpConnection

        return EtherNetIpConnection(self.keys)
