"""What each PLC protocol gives to the one driver that they share."""

import math
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.links.tcp import readable
from gaugeline_drivers.plc.variables import Value, Variable

T = TypeVar("T")
RUN = "RUN"


@dataclass(frozen=True)
class Description:
    """What a PLC says about one of its variables."""

    type: str
    writable: bool = True
    """OPC UA says this beforehand. The other protocols only refuse the write."""


class Connection(ABC):
    """One connection to a PLC. It is opened once, and is not used again after any of its methods has raised.

    A fault of a single variable is returned, and leaves the connection usable. Each variable that is read or
    written has been described on this connection, and carries its type.
    """

    timeout = 0.0
    """The seconds that one request may take. The driver sets it."""
    deadline = math.inf
    """The time on the monotonic clock at which the request in progress must end."""

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def close(self, *, broken: bool) -> None:
        """Say goodbye to the PLC, unless the connection is broken, and free everything."""

    @abstractmethod
    def is_alive(self) -> bool:
        """False if the connection is known to have ended. This sends nothing."""

    @abstractmethod
    def cpu_state(self) -> str | None:
        """RUN if the PLC's program runs, or else the name of its state. None if this PLC does not say."""

    @abstractmethod
    def describe(self, variable: Variable) -> Description | InstrumentFault: ...

    @abstractmethod
    def read(self, variables: Sequence[Variable]) -> list[Value | InstrumentFault]:
        """Read in one request, or in as few as the PLC's limit on their size allows."""

    @abstractmethod
    def write(self, values: Sequence[tuple[Variable, bool | int | float]]) -> list[InstrumentFault | None]:
        """Write in the given order, and wait until the PLC has confirmed all."""

    def keep_alive(self) -> None:  # noqa: B027
        """Send something harmless, if the PLC would otherwise soon end an idle connection."""

    def start_request(self) -> None:
        self.deadline = time.monotonic() + self.timeout

    def seconds_left(self) -> float:
        """Raises TimeoutError if there are none."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        return left

    def receive_exactly(self, source: socket.socket, count: int) -> bytes:
        """The libraries' own timeouts start again with every byte that arrives. This one does not."""
        data = b""
        while len(data) < count:
            source.settimeout(self.seconds_left())
            more = source.recv(count - len(data))
            if not more:
                raise ConnectionError("the PLC closed the connection")
            data += more
        return data


def in_requests(items: Sequence[T], sizes: Sequence[int], room: int, most: float = math.inf) -> Iterator[list[T]]:
    """As many items at a time as one request and its reply can hold."""
    together: list[T] = []
    used = 0
    for item, size in zip(items, sizes, strict=True):
        if together and (len(together) == most or used + size > room):
            yield together
            together = []
            used = 0
        together.append(item)
        used += size
    yield together


def is_silent(source: socket.socket) -> bool:
    """A PLC speaks only when asked. So anything that can be read between requests is a hang-up or a stray reply."""
    with readable(source) as selector:
        return not selector.select(0)


def refusal(message: str) -> InstrumentFault:
    return InstrumentFault(Cause.INSTRUMENT, message)


def garbled(what: str) -> InstrumentFault:
    return InstrumentFault(Cause.GARBLED, f"{what}; check the address, the port and the network")
