"""A VISA resource as a link, through pyvisa. Every workaround for pyvisa-py is here.

pyvisa opens and closes each resource. For pyvisa-py's SOCKET and ASRL sessions the bytes then go through
the session's own socket or port, because the public API cannot keep a deadline: read() ignores its
timeout while bytes trickle in and spins on a closed peer, write() waits without bound, clear() may never
return, TCP_NODELAY cannot be set, and a refused connection opens without complaint.
"""

import os
import socket
from contextlib import suppress
from typing import Any

from drivers.base import Trace
from drivers.link import Link, Wire
from drivers.serial_line import SerialWire, configure
from drivers.tcp import SocketWire
from drivers.text_keys import VisaKeys


def _milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


class _MessageWire(Wire):
    """Any other resource (VXI-11, HiSLIP, USB, GPIB), and all of a vendor's VISA, by the public API."""

    def __init__(self, resource: Any, keys: VisaKeys) -> None:
        from pyvisa import constants

        self._resource = resource
        self._terminator = keys.read_termination.encode("latin-1")
        self._serial = keys.serial_port() is not None
        self._marks_end = not self._serial and resource.resource_class != "SOCKET"
        resource.timeout = _milliseconds(keys.timeout)
        if self._marks_end:
            resource.clear()  # Drops a reply that an earlier session left waiting.
        else:
            resource.read_termination = keys.read_termination[-1]
        if self._serial:
            resource.baud_rate, resource.data_bits = keys.baudrate, keys.bytesize
            resource.parity = constants.Parity("NOEMS".index(keys.parity))
            resource.stop_bits = constants.StopBits(10 * keys.stopbits)
            resource.flow_control = constants.ControlFlow(keys.xonxoff + 2 * keys.rtscts)
            lines = {constants.VI_ATTR_ASRL_DTR_STATE: keys.dtr, constants.VI_ATTR_ASRL_RTS_STATE: keys.rts}
            for attribute, state in lines.items():
                if state is not None:
                    resource.set_visa_attribute(attribute, int(state))

    def write(self, data: bytes, timeout: float) -> None:
        self._resource.timeout = _milliseconds(timeout)
        self._resource.write_raw(data)

    def receive(self, timeout: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        resource = self._resource
        size = max(resource.bytes_in_buffer, 1) if self._serial else 4096
        if timeout <= 0 and not (self._serial and resource.bytes_in_buffer):
            return b""  # Reading when nothing was asked is an error on these buses.
        resource.timeout = _milliseconds(timeout)
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, status = resource.visalib.read(resource.session, size)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise
        ended = self._marks_end and status == StatusCode.success and len(data) < size
        if ended and not data.endswith(self._terminator):
            data += self._terminator  # The bus marked the end of the message itself.
        return bytes(data)

    def close(self) -> None:
        """VisaLink closes the resource."""


class VisaLink(Link):
    def __init__(self, keys: VisaKeys, trace: Trace | None) -> None:
        super().__init__(keys.resource, trace)
        self._keys = keys
        self._resource: Any = None

    def _open(self, timeout: float) -> Wire:
        import pyvisa

        manager = pyvisa.ResourceManager(self._keys.library)
        self._resource = manager.open_resource(self.address, open_timeout=_milliseconds(timeout))
        try:
            return self._wire_for(self._resource, timeout)
        except BaseException:
            self.close()
            raise

    def _wire_for(self, resource: Any, timeout: float) -> Wire:
        session: Any = getattr(resource.visalib, "sessions", {}).get(resource.session)
        kind = type(session).__name__
        if kind == "TCPIPSocketSession":
            if error := session.interface.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise ConnectionError(os.strerror(error))
            session.interface.getpeername()
            return SocketWire(session.interface)
        if kind == "SerialSession":
            configure(session.interface, self._keys, timeout)
            return SerialWire(session.interface, self._keys)
        return _MessageWire(resource, self._keys)

    def close(self) -> None:
        super().close()
        resource, self._resource = self._resource, None
        if resource is None:
            return
        library, handle = resource.visalib, resource._session
        with suppress(Exception):  # As in Link.close.
            resource.close()
        # Both libraries keep a little of every session for ever, and a daemon reconnects for months.
        for table in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
            getattr(library, table, {}).pop(handle, None)
