"""The checks that every HTTP request must pass: Host, Origin, rights and size."""

import asyncio
import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gaugeline.daemon.web.access import Role, Tokens, is_public

MAX_BODY = 4096
_BODY_SECONDS = 5.0
# The report carries its own style sheet.
_POLICY = b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


class _Refusal(Exception):
    """A request that the guard answers itself, with this status."""

    def __init__(self, status: int, detail: str) -> None:
        self.status = status
        self.detail = detail

    def response(self) -> JSONResponse:
        headers = {"connection": "close"}
        if self.status == 401:
            headers["www-authenticate"] = "Bearer"
        return JSONResponse({"detail": self.detail}, self.status, headers)


class Guard:
    """Stands before the application, and passes on only whole requests that their sender may make.

    A route finds the sender's role in `request.state.role`.
    """

    def __init__(self, app: ASGIApp, tokens: Tokens, hosts: list[str]) -> None:
        self._app = app
        self._tokens = tokens
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        if tokens.full:
            self._hosts.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        headers = Headers(scope=scope)
        try:
            self._check_site(scope, headers)
            role = self._check_rights(scope, headers)
            unread = [{"type": "http.request", "body": await _whole_body(headers, receive)}]
        except _Refusal as refusal:
            await refusal.response()(scope, receive, send_with_headers)
            return

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        # Every body is JSON, whatever `curl -d` calls it. The Origin check is what stops forms on other sites.
        passed_on = [header for header in scope["headers"] if header[0] != b"content-type"]
        passed_on.append((b"content-type", b"application/json"))
        await self._app({**scope, "headers": passed_on, "state": {"role": role}}, receive_again, send_with_headers)

    def _check_site(self, scope: Scope, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        origin = headers.get("origin")
        if not self._is_ours(host, scope["server"][0]):
            raise _Refusal(403, "this station is not known by that Host name; add it to hosts under [http]")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise _Refusal(403, "requests from another site are refused")

    def _check_rights(self, scope: Scope, headers: Headers) -> Role | None:
        method, path = scope["method"], scope["path"]
        if is_public(method, path):
            return None
        role = self._tokens.role_of(headers.get("authorization", ""))
        if role is None:
            raise _Refusal(401, "send the station's token as 'Authorization: Bearer TOKEN'")
        if not role.may(method, path):
            raise _Refusal(403, "the operator's token may not do this; use the station's full token")
        return role

    def _is_ours(self, host: str, local: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or name == local or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False


async def _whole_body(headers: Headers, receive: Receive) -> bytes:
    too_large = _Refusal(413, f"a body holds at most {MAX_BODY} bytes")
    if int(headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while True:
                message = await receive()
                if message["type"] != "http.request":
                    raise TimeoutError  # The client left, and half a request must start no part.
                body += bytes(message["body"])
                if len(body) > MAX_BODY:
                    raise too_large
                if not message["more_body"]:
                    return body
    except TimeoutError:
        raise _Refusal(408, f"the body did not arrive within {_BODY_SECONDS:g} s") from None
