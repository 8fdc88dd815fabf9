"""OPC UA, on asyncua. The library needs an event loop, so each connection has a thread that runs one."""

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.crypto import security_policies
from asyncua.sync import ThreadLoop
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaError, UaStatusCodeError

from gaugeline_drivers.faults import Cause, InstrumentFault
from gaugeline_drivers.plc import siemens
from gaugeline_drivers.plc.connection import Connection, Description, garbled, refusal
from gaugeline_drivers.plc.keys import OpcUaKeys
from gaugeline_drivers.plc.opcua_security import load_credentials
from gaugeline_drivers.plc.variables import Value, Variable

# Its messages for debugging show whole requests, and so the password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

T = TypeVar("T")
_VARIANTS = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
    "string": ua.VariantType.String,
}
_TYPES = {variant.value: name for name, variant in _VARIANTS.items()}
_MAY_WRITE = 0x02
_MAY_NOT = "allow that in the PLC, or give a username that has the right"
_LOG_IN = "check username and password_file"
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenInvalid", "BadIdentityTokenRejected")
_SERVER_STATES = {state.value: state.name for state in ua.ServerState}
_SIEMENS = "http://www.siemens.com/simatic-s7-opcua"
_CURES = {
    "BadNodeIdUnknown": "the PLC has no such variable; check the namespace, the name and its quotes",
    "BadAttributeIdInvalid": "that node is no variable; name one of its members",
    "BadNotReadable": _MAY_NOT,
    "BadNotWritable": _MAY_NOT,
    "BadUserAccessDenied": f"{_LOG_IN}, and the rights of that user in the PLC",
    "BadIdentityTokenInvalid": _LOG_IN,
    "BadIdentityTokenRejected": _LOG_IN,
    "BadCertificateTimeInvalid": "set the clock of the PLC",
    "BadSecurityPolicyRejected": "check server_certificate and security_policy against the settings of the PLC",
    "BadTooManySessions": "close another client of the PLC, or wait until an old session has ended",
}


class _Client(Client):
    """Opening a session may take long. A PLC that does not even greet us is given up after the usual timeout."""

    seconds_to_greet = 0.0
    has_greeted = False

    async def connect_socket(self) -> None:
        await asyncio.wait_for(super().connect_socket(), self.seconds_to_greet)

    async def send_hello(self) -> None:
        await asyncio.wait_for(super().send_hello(), self.seconds_to_greet)
        self.has_greeted = True


class OpcUaConnection(Connection):
    """One session with an OPC UA server."""

    def __init__(self, keys: OpcUaKeys) -> None:
        self._keys = keys
        self._credentials = load_credentials(keys, keys.server_certificate) if keys.server_certificate else None
        self._nodes: dict[str, ua.NodeId] = {}
        self._namespaces: list[str] | None = None
        self._operating_mode: list[ua.NodeId] = []
        self._most_reads = 0
        self._most_writes = 0
        """How many nodes the server takes in one request. 0 means any number."""
        self._transport: asyncio.Transport | None = None
        self._loop = ThreadLoop(timeout=None)
        self._loop.daemon = True

    def open(self) -> None:
        self._client = self._new_client()
        self._loop.start()
        self._open_session()
        assert self._client.uaclient.protocol
        self._transport = self._client.uaclient.protocol.transport
        self._most_reads = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        self._most_writes = self._limit(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)
        operating_mode = self._node(f"nsu={_SIEMENS};s=OperatingMode")
        self._operating_mode = [operating_mode] if isinstance(operating_mode, ua.NodeId) else []

    def _open_session(self) -> None:
        login = self._credentials.login if self._credentials else None
        if login:
            login.require_its_turn()
        self.deadline = time.monotonic() + max(self._keys.connect_timeout, self.timeout)
        try:
            self._loop.post(self._until_the_deadline(self._client.connect()))
        except UaStatusCodeError as error:
            status = ua.StatusCode(ua.UInt32(error.code))
            fault = self._bad_status(status)
            if login and status.name in _LOGIN_REFUSALS:
                fault = login.refused(fault)
            raise fault from None
        except TimeoutError:
            if not self._client.has_greeted:
                raise
            late = f"the PLC has not opened a session within {self._keys.connect_timeout:g} s"
            raise InstrumentFault(Cause.LINK, f"{late}; check its load, or raise connect_timeout") from None
        except UaError as error:
            raise refusal(f"the PLC refuses the connection ({error}); {self._security_cure()}") from None
        except (ConnectionError, AssertionError) as error:
            # A server that does not trust us may just hang up, or send an error that trips an assert in the library.
            if self._credentials and not getattr(error, "errno", None):
                raise refusal(f"the PLC refuses the connection; {self._security_cure()}") from None
            raise

    def _limit(self, identifier: int) -> int:
        limit = self._server_value(identifier)
        return limit if isinstance(limit, int) and limit > 0 else 0

    def _server_value(self, identifier: int) -> object:
        """One of the values that the standard defines, or None if this server lacks it."""
        (reply,) = self._read([(ua.NodeId(ua.Int32(identifier)), AttributeIds.Value)])
        return _variant(reply).Value if _is_good(reply) else None

    def cpu_state(self) -> str | None:
        """The standard has only the state of the server, which runs on when the CPU stops. Siemens has more."""
        nodes = [ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State)), *self._operating_mode]
        replies = self._read([(node, AttributeIds.Value) for node in nodes])
        server, *cpu = (_variant(reply).Value if _is_good(reply) else None for reply in replies)
        if isinstance(server, int) and server != ua.ServerState.Running:
            return f"the server state {_SERVER_STATES.get(server, server)}"
        return siemens.state_name(cpu[0]) if cpu and isinstance(cpu[0], int) else None

    def _new_client(self) -> _Client:
        # The library shows the server that it is alive at this interval, and gives up if that takes as long.
        interval = max(self._keys.timeout, 1.0)
        longer_than_ours = max(self._keys.timeout, self._keys.connect_timeout) + 1
        client = _Client(self._keys.url, timeout=longer_than_ours, watchdog_intervall=interval)
        client.seconds_to_greet = self._keys.timeout
        client.name = client.description = "Gaugeline"
        # A PLC has few sessions. With the default of an hour, a few lost connections would use them all up.
        client.session_timeout = round(3000 * interval)
        if self._credentials:
            own = self._credentials
            # The session must not run out while the PLC is still checking the certificate and the password.
            client.session_timeout = max(client.session_timeout, round(1000 * self._keys.connect_timeout))
            policy = getattr(security_policies, f"SecurityPolicy{self._keys.security_policy}")
            mode = ua.MessageSecurityMode.SignAndEncrypt
            client.application_uri = own.application_uri
            client.security_policy = policy(own.server_certificate, own.certificate, own.key, mode)
            client.uaclient.set_security(client.security_policy)
            if own.login:
                client.set_user(own.login.username)
                client.set_password(own.login.password)
        return client

    def _security_cure(self) -> str:
        if self._credentials is None:
            return "if it takes only encrypted connections, give server_certificate"
        own = self._keys.path_of(self._keys.certificate)
        return f"check that server_certificate is this PLC's, and add {own} to the PLC's trusted clients"

    def close(self, *, broken: bool) -> None:
        try:
            if not broken:
                self._run(self._client.disconnect())
        finally:
            self._loop.post(self._end_all_tasks())
            self._loop.stop()

    async def _end_all_tasks(self) -> None:
        protocol = self._client.uaclient.protocol
        transport = self._transport or (protocol and protocol.transport)
        self._client.uaclient.request_disconnect()
        if transport:
            transport.abort()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(asyncio.sleep(0), *others, return_exceptions=True), 1)
        # The library leaves failed futures behind, about which the loop would print warnings.
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)

    def is_alive(self) -> bool:
        return self._client.uaclient.state is UaClientState.CONNECTED

    def describe(self, variable: Variable) -> Description | InstrumentFault:
        node = self._node(variable.name)
        if isinstance(node, InstrumentFault):
            return node
        attributes = (AttributeIds.DataType, AttributeIds.UserAccessLevel, AttributeIds.Value)
        data_type, access, value = self._read([(node, attribute) for attribute in attributes])
        if not _is_good(data_type):
            return self._bad_status(data_type.StatusCode)
        # A maker's own type, such as WORD, shows what it is based on only in a value.
        declared = _variant(data_type).Value
        is_built_in = declared.NamespaceIndex == 0 and declared.Identifier in _TYPES
        type = _TYPES.get(declared.Identifier if is_built_in else _variant(value).VariantType.value)
        if type is None and not _is_good(value):
            return self._bad_status(value.StatusCode)
        if type is None or isinstance(_variant(value).Value, list):
            return refusal("is not a single number, bool or string; name one of its members or elements")
        self._nodes[variable.name] = node
        return Description(type, writable=not _is_good(access) or bool(_variant(access).Value & _MAY_WRITE))

    def _node(self, name: str) -> ua.NodeId | InstrumentFault:
        """A namespace may be given by its URI, since its number can change with the program of the PLC."""
        namespace = 0
        if name.startswith("nsu="):
            uri, _, name = name.removeprefix("nsu=").partition(";")
            if self._namespaces is None or uri not in self._namespaces:
                known = self._server_value(ObjectIds.Server_NamespaceArray)
                self._namespaces = known if isinstance(known, list) else []
            uris = self._namespaces
            if uri not in uris:
                return refusal(f"the PLC has no such namespace; choose from {', '.join(uris)}")
            namespace = uris.index(uri)
        elif name.startswith("ns="):
            number, _, name = name.removeprefix("ns=").partition(";")
            namespace = int(number)
        if name.startswith("s="):  # The library would cut the name at a semicolon, and strip its spaces.
            return ua.NodeId(ua.String(name.removeprefix("s=")), ua.Int16(namespace))
        return ua.NodeId.from_string(f"ns={namespace};{name}")

    def read(self, variables: Sequence[Variable]) -> list[Value | InstrumentFault]:
        replies = self._read([(self._nodes[variable.name], AttributeIds.Value) for variable in variables])
        return [self._value(variable, reply) for variable, reply in zip(variables, replies, strict=True)]

    def _value(self, variable: Variable, reply: ua.DataValue) -> Value | InstrumentFault:
        if not _is_good(reply):
            return self._bad_status(reply.StatusCode)
        variant = _variant(reply)
        if variant.Value is None:
            return "" if variable.type == "string" else refusal("has no value; check the program of the PLC")
        if _TYPES.get(variant.VariantType.value) != variable.type or not isinstance(variant.Value, Value):
            return refusal("has changed its type; check the program of the PLC")
        return variant.Value

    def _read(self, attributes: list[tuple[ua.NodeId, AttributeIds]]) -> list[ua.DataValue]:
        replies: list[ua.DataValue] = []
        for together in _batches(attributes, self._most_reads):
            # A greatest age of 0 tells the server not to answer from its cache.
            parameters = ua.ReadParameters(MaxAge=0, TimestampsToReturn=ua.TimestampsToReturn.Neither)
            parameters.NodesToRead = [ua.ReadValueId(NodeId=node, AttributeId=wanted) for node, wanted in together]
            replies += _one_for_each(self._run(self._client.uaclient.read(parameters)), together)
        return replies

    def write(self, values: Sequence[tuple[Variable, bool | int | float]]) -> list[InstrumentFault | None]:
        statuses: list[ua.StatusCode] = []
        for together in _batches(values, self._most_writes):
            parameters = ua.WriteParameters(NodesToWrite=[self._to_write(*one) for one in together])
            statuses += _one_for_each(self._run(self._client.uaclient.write(parameters)), together)
        return [self._bad_status(status) if status.value else None for status in statuses]

    def _to_write(self, variable: Variable, value: bool | int | float) -> ua.WriteValue:
        # Many PLCs refuse a value that comes with a status or a time.
        bare = ua.DataValue(ua.Variant(value, _VARIANTS[variable.type or ""]), StatusCode=None)
        return ua.WriteValue(NodeId=self._nodes[variable.name], AttributeId=AttributeIds.Value, Value=bare)

    def _run(self, work: Coroutine[object, object, T]) -> T:
        self.start_request()
        try:
            return self._loop.post(self._until_the_deadline(work))
        except UaStatusCodeError as error:
            raise self._bad_status(ua.StatusCode(ua.UInt32(error.code))) from None

    async def _until_the_deadline(self, work: Coroutine[object, object, T]) -> T:
        async with asyncio.timeout_at(self.deadline):  # The loop's clock is the monotonic one.
            return await work

    def _bad_status(self, status: ua.StatusCode | None) -> InstrumentFault:
        assert status is not None
        self._namespaces = None  # The PLC may have been given a new program, with other numbers for its namespaces.
        is_open = self._transport is not None
        otherwise = "the station takes only a plain Good; look for the cause in the PLC"
        cure = _CURES.get(status.name, otherwise if is_open else self._security_cure())
        return refusal(f"the status is {status.name} ({status.value:#010x}): {cure}")


def _is_good(reply: ua.DataValue) -> bool:
    """Only a plain Good counts. GoodLocalOverride, for one, means that somebody has forced the value."""
    return reply.StatusCode is None or reply.StatusCode.value == 0


def _variant(reply: ua.DataValue) -> ua.Variant:
    return reply.Value or ua.Variant()


def _batches(items: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    size = most or len(items) or 1
    for start in range(0, len(items), size):
        yield items[start : start + size]


def _one_for_each(results: list[T] | None, asked: Sequence[object]) -> list[T]:
    if results is None or len(results) != len(asked):
        raise garbled(f"the reply does not have the {len(asked)} items that were asked for")
    return results
