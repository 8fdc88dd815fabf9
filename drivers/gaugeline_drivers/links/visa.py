"""A VISA resource as a link, through pyvisa. The workarounds for pyvisa-py are here and in visa_messages.

pyvisa opens and closes each resource. For pyvisa-py's SOCKET and ASRL sessions the bytes then go through
the session's own socket or port, because the public API cannot keep a deadline: read() ignores its
timeout while bytes trickle in and spins on a closed peer, write() waits without bound, clear() may never
return, TCP_NODELAY cannot be set, and a refused connection opens without complaint.
"""

import os
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, cast

from gaugeline_drivers.base import Trace
from gaugeline_drivers.links.link import Link, Wire
from gaugeline_drivers.links.serial_line import SerialWire, configure
from gaugeline_drivers.links.tcp import SocketWire
from gaugeline_drivers.links.visa_messages import MessageWire, milliseconds
from gaugeline_drivers.text.keys import VisaKeys

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource


@contextmanager
def _port_lock(port: str | None) -> Iterator[None]:
    """Fail if another program has the port. pyvisa-py flushes a port as it opens it, which would cut their frame."""
    if sys.platform == "win32" or not (port and port.startswith("/")):
        yield
        return
    import fcntl

    descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


class VisaLink(Link):
    """A VISA resource of any kind."""

    def __init__(self, keys: VisaKeys, trace: Trace | None) -> None:
        super().__init__(keys.resource, keys, trace)
        self.networked = keys.resource.upper().endswith("SOCKET")
        self.can_listen = self.networked or keys.serial_port() is not None
        self._keys = keys
        self._resource: MessageBasedResource | None = None

    def _open(self, timeout: float) -> Wire:
        import pyvisa

        if sys.platform == "win32" and self.networked and self._keys.library == "@py":
            # On Windows pyvisa-py does not notice a refused connection, and waits for the whole timeout.
            parsed = pyvisa.rname.TCPIPSocket.from_string(self.address)
            peer = (socket.gethostbyname(parsed.host_address), int(parsed.port))
            return SocketWire(socket.create_connection(peer, timeout))
        manager = pyvisa.ResourceManager(self._keys.library)
        hislip = sys.modules.get("pyvisa_py.protocols.hislip")
        if hislip:
            # That module prints remarks to standard output, where they would be mixed with the verdicts.
            vars(hislip)["print"] = lambda *_: None
        # pyvisa-py puts COM before whatever follows ASRL, and does not know a vendor's aliases such as COM10.
        name = re.sub(r"(?i)^ASRLCOM(?=\d)", "ASRL", self.address)
        if self._keys.library == "@py":
            name = re.sub(r"(?i)^COM(?=\d+$)", "ASRL", name)
        with _port_lock(self._keys.serial_port() if self._keys.library == "@py" else None):
            resource = manager.open_resource(name, open_timeout=milliseconds(timeout))
        self._resource = cast("MessageBasedResource", resource)
        try:
            return self._wire_for(self._resource, timeout)
        except BaseException:
            self.close()
            raise

    def _wire_for(self, resource: "MessageBasedResource", timeout: float) -> Wire:
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        if session is None or not type(session).__module__.startswith("pyvisa_py"):
            return MessageWire(resource, self._keys, None)
        kind = type(session).__name__
        if kind == "TCPIPSocketSession":
            error = session.interface.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if error:
                raise ConnectionError(os.strerror(error))
            session.interface.getpeername()  # This raises if the connection was not made.
            return SocketWire(session.interface)
        if kind == "SerialSession":
            configure(session.interface, self._keys, timeout)
            return SerialWire(session.interface, self._keys)
        # These are the sockets of a VXI-11 and of a HiSLIP session.
        interface = getattr(session, "interface", None)
        connection = getattr(interface, "sock", None) or getattr(interface, "_sync", None)
        return MessageWire(resource, self._keys, connection)

    def close(self) -> None:
        super().close()
        resource = self._resource
        self._resource = None
        if resource is None:
            return
        library = resource.visalib
        handle = resource.session
        with suppress(Exception):  # A dead link may fail to close, and is gone either way.
            resource.close()
        # Both libraries never forget a closed session, so their memory would grow with each reconnect.
        for table in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
            getattr(library, table, {}).pop(handle, None)
