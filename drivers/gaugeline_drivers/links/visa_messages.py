"""VXI-11, HiSLIP, USB and GPIB resources, and every resource of a vendor's VISA, through pyvisa's public API."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, cast

from gaugeline_drivers.links.link import Wire
from gaugeline_drivers.links.tcp import readable
from gaugeline_drivers.text.keys import VisaKeys

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource, SerialInstrument

_GRACE_SECONDS = 0.25
_CHUNK = 4096


def milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


def _configure_serial(resource: "SerialInstrument", keys: VisaKeys) -> None:
    from pyvisa import constants

    resource.baud_rate = keys.baudrate
    resource.data_bits = keys.bytesize
    resource.parity = constants.Parity("NOEMS".index(keys.parity))
    resource.stop_bits = constants.StopBits.one if keys.stopbits == 1 else constants.StopBits.two
    flow_control = constants.ControlFlow.none
    if keys.xonxoff:
        flow_control |= constants.ControlFlow.xon_xoff
    if keys.rtscts:
        flow_control |= constants.ControlFlow.rts_cts
    resource.flow_control = flow_control
    if keys.dtr is not None:
        resource.set_visa_attribute(constants.ResourceAttribute.asrl_dtr_state, int(keys.dtr))
    if keys.rts is not None:
        resource.set_visa_attribute(constants.ResourceAttribute.asrl_rts_state, int(keys.rts))


class MessageWire(Wire):
    """An open VISA resource.

    `connection` is the socket of a pyvisa-py session, if it has one. Such a session overruns its timeouts, and stops
    only when that socket is shut down.
    """

    def __init__(self, resource: "MessageBasedResource", keys: VisaKeys, connection: socket.socket | None) -> None:
        from pyvisa import VisaIOError, constants

        self._resource = resource
        self._socket = connection
        self._terminator = keys.read_termination.encode("latin-1")
        self._is_serial = keys.serial_port() is not None
        self._bus_marks_end = not self._is_serial and resource.resource_class != "SOCKET"
        self._can_close_politely = True
        try:
            with self._time_limit(keys.timeout):
                if self._bus_marks_end:
                    resource.clear()  # This drops a reply that an earlier session left waiting.
                elif keys.read_termination:
                    resource.read_termination = keys.read_termination[-1]
        except NotImplementedError:  # pyvisa-sim has no clear.
            self._can_close_politely = True
        except VisaIOError as error:  # pyvisa-py has no clear for USB. The driver's probe does that work there.
            if error.error_code != constants.StatusCode.error_nonsupported_operation:
                raise
        if self._is_serial:
            _configure_serial(cast("SerialInstrument", resource), keys)

    @contextmanager
    def _time_limit(self, timeout: float) -> Iterator[None]:
        self._resource.timeout = milliseconds(timeout) if timeout > 0 else 0
        watchdog = threading.Timer(timeout + _GRACE_SECONDS, self._shut_down_socket)
        if self._socket:
            watchdog.start()
        self._can_close_politely = False
        try:
            yield
        finally:
            watchdog.cancel()
        self._can_close_politely = True

    def _shut_down_socket(self) -> None:
        if self._socket:
            with suppress(OSError), self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)

    def write(self, data: bytes, timeout: float) -> None:
        with self._time_limit(timeout):
            self._resource.write_raw(data)

    def _read_size(self, timeout: float) -> int:
        """A read that times out loses the bytes that it had. So a read that may find nothing asks for only one."""
        if self._bus_marks_end:
            return _CHUNK
        if self._is_serial:
            with suppress(Exception):  # Not every library counts the waiting bytes.
                return max(cast("SerialInstrument", self._resource).bytes_in_buffer, 1)
            return 1
        return _CHUNK if timeout > 0 and self._terminator else 1

    def receive(self, timeout: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        resource = self._resource
        if self._bus_marks_end and timeout <= 0:
            # On these buses it is an error to read when nothing was asked.
            if self._socket and readable(self._socket).select(0):
                self._can_close_politely = False
                raise ConnectionError("the instrument closed the connection, or spoke unasked")
            return b""
        size = self._read_size(timeout)
        try:
            with self._time_limit(timeout), resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, size)
        except VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            # If the socket is still open, the instrument itself reported the timeout, so it can be told of a close.
            self._can_close_politely = self._socket is not None and self._socket.fileno() >= 0
            return b""
        has_ended = status in (StatusCode.success, StatusCode.success_termination_character_read) and len(data) < size
        if self._bus_marks_end and has_ended and not data.endswith(self._terminator):
            data += self._terminator
        return bytes(data)

    def close(self) -> None:
        """VisaLink closes the resource itself. For an instrument that does not answer, that would take five seconds."""
        if not self._can_close_politely:
            self._shut_down_socket()
