"""The Modbus TCP server that the PLC talks to."""

import asyncio
import ipaddress
import logging
import threading
import time
from contextlib import suppress
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from gaugeline.common.errors import UsageError
from gaugeline.common.log import log
from gaugeline.daemon.plc.register_link import RegisterLink
from gaugeline.daemon.plc.registers import END
from gaugeline.daemon.worker import Busy
from gaugeline.stationfile.listen import split_address
from gaugeline.stationfile.plc import PlcKeys

MAX_CONNECTIONS = 8
_READ, _WRITE_ONE, _WRITE_SEVERAL, _WRITE_AND_READ = 3, 6, 16, 23
_FUNCTIONS = (_READ, _WRITE_ONE, _WRITE_SEVERAL, _WRITE_AND_READ)
# 0 and 255 are what many PLCs send to a device that is not behind a gateway.
_DEVICE_IDS = (1, 0, 255)


class _Registers:
    """The data store that pymodbus is given. It passes every read and write to the link."""

    def __init__(self, link: RegisterLink) -> None:
        self._link = link

    async def async_getValues(self, device: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:
        if device not in _DEVICE_IDS:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if address + count > END:
            return ExcCodes.ILLEGAL_ADDRESS
        return self._link.read(address, count)

    async def async_setValues(self, device: int, function: int, address: int, values: list[int]) -> ExcCodes | None:
        if device not in _DEVICE_IDS:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if not self._link.is_writable(address, len(values)):
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            self._link.write(address, values)
        except Busy:
            return ExcCodes.DEVICE_BUSY
        except ValueError:
            return ExcCodes.ILLEGAL_VALUE
        except OSError as error:
            log("error", "cannot keep the PLC's request", reason=str(error))
            return ExcCodes.DEVICE_FAILURE
        return None


def _well_formed(pdu: bytes) -> bool:
    """Whether the counts in a request agree with its data. pymodbus would write whatever data had arrived."""
    if pdu[0] in (_READ, _WRITE_ONE):
        return len(pdu) == 5
    data_start = 6 if pdu[0] == _WRITE_SEVERAL else 10
    if len(pdu) <= data_start:
        return False
    register_count = int.from_bytes(pdu[data_start - 3 : data_start - 1])
    byte_count = pdu[data_start - 1]
    return len(pdu) - data_start == byte_count == 2 * register_count


def _refusal(pdu: bytes) -> ExcCodes | None:
    if pdu[0] not in _FUNCTIONS:
        return ExcCodes.ILLEGAL_FUNCTION
    if not _well_formed(pdu):
        return ExcCodes.ILLEGAL_VALUE
    # pymodbus would write first, and only then refuse the read.
    beyond = pdu[0] == _WRITE_AND_READ and int.from_bytes(pdu[1:3]) + int.from_bytes(pdu[3:5]) > END
    return ExcCodes.ILLEGAL_ADDRESS if beyond else None


class _Connection(ServerRequestHandler):
    """One client's connection. It lets in only an allowed address, and gives pymodbus only whole frames."""

    _pending = b""
    last_heard = 0.0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        peer = transport.get_extra_info("peername")
        self.last_heard = time.monotonic()
        if not (peer and self.server.allows(peer[0])):
            transport.abort()
            return
        # A PLC that lost power leaves its old connections open. The one that has been silent longest makes room.
        others = [c for c in self.server.active_connections.values() if c is not self and c.transport]
        others = [other for other in others if not other.transport.is_closing()]
        if len(others) >= MAX_CONNECTIONS:
            min(others, key=lambda other: other.last_heard).transport.abort()

    def handle_later(self, pdu: Any, addr: Any) -> None:
        """Answer at once. Nothing in our data store waits, and a task would cost three turns of the event loop."""
        with suppress(StopIteration):
            self.handle_request(pdu, addr).send(None)

    def pause_writing(self) -> None:
        self.transport.abort()  # type: ignore[attr-defined]  # The client does not read its replies.

    def data_received(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= 6:
            size = 6 + int.from_bytes(self._pending[4:6])
            if self._pending[2:4] != b"\0\0" or not 8 <= size <= 260 or len(self._pending) > 4096:
                self.transport.abort()  # type: ignore[attr-defined]  # Not Modbus, or a flood.
                return
            if len(self._pending) < size:
                return
            frame, self._pending = self._pending[:size], self._pending[size:]
            self.last_heard = time.monotonic()
            code = _refusal(frame[7:])
            if code is None:
                super().data_received(frame)
            else:
                refusal = ExceptionResponse(frame[7] & 0x7F, code, frame[6], int.from_bytes(frame[:2]))
                self.loop.call_soon(self.server_send, refusal, None)  # It goes out after the earlier replies.


class _Server(ModbusTcpServer):
    """The server of pymodbus, with our data store and our connections."""

    def __init__(self, keys: PlcKeys, link: RegisterLink) -> None:
        unused = SimDevice(1, simdata=[SimData(0, datatype=DataType.REGISTERS)])
        super().__init__(unused, address=split_address(keys.listen))
        self.context = _Registers(link)  # type: ignore[assignment]
        self._networks = [ipaddress.ip_network(network, strict=False) for network in keys.allow]
        self._last_refused = ""

    def allows(self, peer: str) -> bool:
        address = ipaddress.ip_address(peer)
        allowed = any(address in network for network in self._networks) if self._networks else address.is_loopback
        if not allowed and peer != self._last_refused:
            self._last_refused = peer
            log("warning", "refused a PLC connection; add its address to allow", peer=peer)
        return allowed

    def callback_new_connection(self) -> _Connection:
        return _Connection(self, None, None, None)  # type: ignore[no-untyped-call]


class PlcServer:
    """Serves the registers over Modbus TCP, on a thread of its own."""

    def __init__(self, keys: PlcKeys, link: RegisterLink) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
        self._loop = asyncio.new_event_loop()
        try:
            self._server = self._loop.run_until_complete(self._listen(keys, link))
        except RuntimeError:
            self._loop.close()
            raise UsageError(
                f"plc.listen: cannot listen on {keys.listen}; the port is taken or privileged, "
                "or the address is not this computer's"
            ) from None
        listener: Any = self._server.transport
        self.address = f"{keys.listen.rpartition(':')[0]}:{listener.sockets[0].getsockname()[1]}"
        self._thread = threading.Thread(target=self._loop.run_forever, name="plc", daemon=True)
        self._thread.start()

    @staticmethod
    async def _listen(keys: PlcKeys, link: RegisterLink) -> _Server:
        server = _Server(keys, link)
        await server.serve_forever(background=True)
        return server

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()  # type: ignore[no-untyped-call]
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.run_until_complete(asyncio.sleep(0))
        self._loop.close()
