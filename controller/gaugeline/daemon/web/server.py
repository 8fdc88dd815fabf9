"""Runs the HTTP application on a thread of its own."""

import asyncio
import logging
import socket
import ssl
import threading

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol, RequestResponseCycle

from gaugeline.common.errors import UsageError
from gaugeline.common.log import log
from gaugeline.stationfile.listen import split_address

MAX_CONNECTIONS = 64
_STALL_SECONDS = 10.0


class _ImpatientProtocol(H11Protocol):
    """Drops a client that never finishes its request, or never reads the answer. uvicorn alone would wait for ever."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > 2 * MAX_CONNECTIONS:
            transport.abort()
        self._timer = self.loop.call_later(_STALL_SECONDS, self._drop_if_stalled, None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def _drop_if_stalled(self, cycle_before: RequestResponseCycle | None) -> None:
        waiting = self.cycle is cycle_before and (self.cycle is None or self.cycle.response_complete)
        if waiting or self.flow.write_paused:
            self.transport.abort()
        else:
            self._timer = self.loop.call_later(_STALL_SECONDS, self._drop_if_stalled, self.cycle)


class _ErrorLog(logging.Handler):
    """Passes uvicorn's errors to the station's log."""

    def emit(self, record: logging.LogRecord) -> None:
        log("error", record.getMessage().strip(), exc_info=record.exc_info)


def listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise UsageError(f"http.listen: cannot listen on {address} ({cause}); choose another address") from None


class WebServer:
    """Serves the application from the moment it is made. With a TLS context it serves HTTPS, and nothing else."""

    def __init__(self, app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        logger = logging.getLogger("uvicorn.error")
        logger.handlers = [_ErrorLog(logging.ERROR)]
        logger.propagate = False
        config = uvicorn.Config(
            app,
            http=_ImpatientProtocol,
            ws="none",
            loop="asyncio",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS + 1,
            timeout_graceful_shutdown=2,
        )
        config.load()
        config.ssl = tls
        # asyncio sets this only on sockets that it made itself; accepted connections inherit it.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host, port = listener.getsockname()[:2]
        scheme = "https" if tls else "http"
        self.url = f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join()
