"""One Modbus link and the devices on it.

pymodbus builds and decodes the frames. Its clients are not used, because they repeat writes, skip frames that they do
not expect, and give a late RTU reply to the next request.
"""

import re
import time

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from gaugeline_drivers.base import Trace
from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.links.link import Link
from gaugeline_drivers.links.serial_line import SerialLink
from gaugeline_drivers.links.tcp import TcpLink
from gaugeline_drivers.modbus.registers import ModbusKeys

REQUESTS: dict[int, type[ModbusPDU]] = {
    1: bit_message.ReadCoilsRequest,
    2: bit_message.ReadDiscreteInputsRequest,
    3: register_message.ReadHoldingRegistersRequest,
    4: register_message.ReadInputRegistersRequest,
    5: bit_message.WriteSingleCoilRequest,
    6: register_message.WriteSingleRegisterRequest,
    16: register_message.WriteMultipleRegistersRequest,
}
_EXCEPTION_BIT = 0x80
_TCP_HEADER = 7


def _body_size(request: ModbusPDU, *, is_exception: bool) -> int:
    """The length of a correct answer, from its function code to the end of its data."""
    if is_exception:
        return 2
    if request.function_code in (1, 2):
        return 2 + (request.count + 7) // 8
    if request.function_code in (3, 4):
        return 2 + 2 * request.count
    return 5


class Bus:
    """Sends one request at a time to the devices on a link, and takes only the answer to that request."""

    def __init__(self, keys: ModbusKeys, trace: Trace | None) -> None:
        self.link: Link
        if isinstance(keys.port, str):
            self.link = SerialLink(keys.port, keys, trace)
        else:
            self.link = TcpLink(keys.host or "", keys.port, keys, trace)
        self.openings = 0
        self.probed_devices: set[int] = set()
        """The devices that have answered the probe since their last fault, and so owe no reply."""
        self.hangs_up = False
        """Whether the other end has been seen to close an idle connection."""
        self._keys = keys
        self._is_rtu = keys.rtu
        self._is_ascii = keys.framing == "ascii"
        self._decoder = DecodePDU(is_server=False)
        self._framer: FramerBase
        if self._is_ascii:
            self._framer = FramerAscii(self._decoder)
        elif self._is_rtu:
            self._framer = FramerRTU(self._decoder)
        else:
            self._framer = FramerSocket(self._decoder)
        self._failures_in_a_row = 0
        self._transaction = 0
        self._quiet_needed = 0.0
        self._next_request_at = 0.0
        # RTU separates frames by 3.5 characters of silence, and by at least 1.75 ms.
        self._gap = max(38.5 / keys.baudrate, 0.00175) if keys.host is None else 0.0

    @property
    def awaits_late_reply(self) -> bool:
        return self._quiet_needed > 0

    def prepare(self, timeout: float) -> None:
        """Open the link, and let any late reply pass."""
        if self.link.is_open and not self.awaits_late_reply:
            try:
                if self.link.receive(0):
                    self.fall_out_of_step(timeout)
            except InstrumentFault:
                # The link was closed while it was idle. It is opened again below.
                self.hangs_up = self.link.networked
        if not self.link.is_open:
            self.link.open(timeout)
            self.openings += 1
        if self.awaits_late_reply:
            self.link.await_quiet(self._quiet_needed)
            self._quiet_needed = 0.0

    def exchange(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Send the request once. Returns its own answer, which may be an exception response."""
        self._transaction = self._transaction % 0xFFFF + 1
        request.transaction_id = self._transaction
        frame = self._framer.buildFrame(request)
        wait = self._next_request_at - time.perf_counter()
        if wait > 0:
            time.sleep(wait)
        try:
            self.link.write(frame, timeout)
            reply = self._receive(request, frame, timeout)
            response = self._decode(request, frame, reply)
        except BaseException:
            self._failures_in_a_row += 1
            self.fall_out_of_step(timeout)
            raise
        finally:
            self._next_request_at = time.perf_counter() + self._gap
        self._failures_in_a_row = 0
        return response

    def fall_out_of_step(self, timeout: float) -> None:
        """Make sure that a reply which is still on its way answers no later request."""
        if not self._is_rtu:
            self.link.close()
            return
        # A new connection would not help behind a device server, because the reply waits on its serial side.
        self.link.mark_out_of_step()
        self._quiet_needed = timeout
        # One failure may be one absent device. Two in a row may be a dead connection.
        if self.link.networked and self._failures_in_a_row > 1:
            self.link.close()

    def _receive(self, request: ModbusPDU, frame: bytes, timeout: float) -> bytes:
        deadline = time.perf_counter() + timeout
        echo = frame if self._keys.echo else b""
        data = b""
        while True:
            reply = data[len(echo) :]
            size = self._reply_size(request, reply)
            if size is not None and len(reply) >= size:
                break
            more = self.link.receive(deadline - time.perf_counter())
            if not more:
                raise self._timeout(frame, reply, timeout)
            data += more
        if not data.startswith(echo):
            raise InstrumentFault(Cause.GARBLED, f"got {data[:32].hex(' ')} in place of the echo; check echo")
        if len(reply) != size:
            raise self._garbled(frame, reply)
        return reply

    def _reply_size(self, request: ModbusPDU, reply: bytes) -> int | None:
        """The length of the whole reply, or None until its function code has come."""
        if self._is_ascii:
            if len(reply) < 4:
                return None
            # A colon, then two hexadecimal digits for each byte of device id, body and LRC, then CR LF.
            return 7 + 2 * _body_size(request, is_exception=reply[3] > ord("7"))
        header = 1 if self._is_rtu else _TCP_HEADER
        if len(reply) <= header:
            return None
        checksum = 2 if self._is_rtu else 0
        return header + _body_size(request, is_exception=reply[header] >= _EXCEPTION_BIT) + checksum

    def _decode(self, request: ModbusPDU, frame: bytes, reply: bytes) -> ModbusPDU:
        body = self._body_of_reply(request, frame, reply)
        response = None
        if body is not None and self._answers(request, frame, body):
            response = self._decoder.decode(body)
        if response is None:
            raise self._garbled(frame, reply)
        return response

    def _body_of_reply(self, request: ModbusPDU, frame: bytes, reply: bytes) -> bytes | None:
        """The function code and the data. None if the frame is damaged, or is from another device or transaction."""
        if self._is_ascii:
            if not re.fullmatch(rb":[0-9A-Fa-f]+\r\n", reply):
                return None
            data = bytes.fromhex(reply[1:-2].decode())
            body = data[1:-1]
            is_sound = data[0] == request.dev_id and FramerAscii.check_LRC(data[:-1], data[-1])
        elif self._is_rtu:
            body = reply[1:-2]
            is_sound = reply[0] == frame[0] and FramerRTU.check_CRC(reply[:-2], int.from_bytes(reply[-2:]))
        else:
            body = reply[_TCP_HEADER:]
            is_sound = reply[:_TCP_HEADER] == frame[:4] + (len(body) + 1).to_bytes(2) + frame[6:_TCP_HEADER]
        return body if is_sound else None

    def _answers(self, request: ModbusPDU, frame: bytes, body: bytes) -> bool:
        """Whether the body is an answer to this request."""
        if body[0] & _EXCEPTION_BIT:
            return body[0] == request.function_code | _EXCEPTION_BIT
        if request.function_code <= 4:
            return body[:2] == bytes([request.function_code, len(body) - 2])
        # The answer to a write repeats the start of the request.
        if self._is_ascii:
            return bytes.fromhex(frame[3:-2].decode()).startswith(body)
        header = 1 if self._is_rtu else _TCP_HEADER
        return frame[header:].startswith(body)

    def _timeout(self, frame: bytes, reply: bytes, timeout: float) -> InstrumentFault:
        within = f"within the timeout of {timeout:g} s"
        if not reply:
            return InstrumentFault(Cause.TIMEOUT, f"got no reply {within}; check power, cable, device_id and framing")
        return InstrumentFault(Cause.TIMEOUT, f"got only {reply.hex(' ')} {within}; {self._hint(frame, reply)}")

    def _garbled(self, frame: bytes, reply: bytes) -> InstrumentFault:
        return InstrumentFault(
            Cause.GARBLED, f"got {reply[:32].hex(' ')}, which is not its answer; {self._hint(frame, reply)}"
        )

    def _hint(self, frame: bytes, reply: bytes) -> str:
        if not self._is_rtu:
            return "check framing"
        if reply[:7] == frame[:7]:
            return "the adapter echoes what is sent; set echo = true"
        return "check baudrate, parity and termination of the bus"
