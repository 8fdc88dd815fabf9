"""A simulated OPC UA server without security. It can be read and written, but not browsed. No I/O.

It uses asyncua only to encode messages. That library's own server would take seconds to start, and could not be
made to give late or broken replies.
"""

import struct

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary

from gaugeline_sim.plc.memory import Memory, PlcDevice

_NO_SECURITY = "http://opcfoundation.org/UA/SecurityPolicy#None"
_BODY = 24
"""Where the service starts in a message, after the channel, the token, the sequence number and the request's id."""
# The protocol numbers the types from 1 on, in this order.
_NUMBERED = "bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float32 float64 string"
_VARIANTS = {name: ua.VariantType(number) for number, name in enumerate(_NUMBERED.split(), 1)}
_SERVER_STATE = ua.NodeId.from_string(f"i={ObjectIds.Server_ServerStatus_State}")
_NAMESPACES = ua.NodeId.from_string(f"i={ObjectIds.Server_NamespaceArray}")
_FIRST_NAMED_NAMESPACE = 100
_READ_AND_WRITE = 3
_SIEMENS = "http://www.siemens.com/simatic-s7-opcua"
_RUN, _STOP = 8, 4


class OpcUaDevice(PlcDevice):
    """The server side of OPC UA."""

    checked_byte = 22

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory)
        self._namespaces = [f"urn:gaugeline:simulator:{number}" for number in range(_FIRST_NAMED_NAMESPACE)]
        self._operating_mode = self._node(f"nsu={_SIEMENS};s=OperatingMode")
        self._names = {self._node(name): name for name in memory.variables}

    def _node(self, name: str) -> ua.NodeId:
        namespace, identifier = name.split(";", 1) if name.startswith("ns") else ("ns=0", name)
        kind, _, given = namespace.partition("=")
        if kind == "nsu" and given not in self._namespaces:
            self._namespaces.append(given)
        number = self._namespaces.index(given) if kind == "nsu" else int(given)
        if identifier.startswith("s="):
            return ua.NodeId(ua.String(identifier[2:]), ua.Int16(number))
        return ua.NodeId.from_string(f"ns={number};{identifier}")

    def frame_size(self, data: bytes) -> int:
        return int.from_bytes(data[4:8], "little")

    def names_read(self, request: bytes) -> list[str]:
        if not request.startswith(b"MSG") or _service_of(request) != ObjectIds.ReadRequest_Encoding_DefaultBinary:
            return []
        items = struct_from_binary(ua.ReadRequest, Buffer(request[_BODY:])).Parameters.NodesToRead
        if any(item.AttributeId != AttributeIds.Value for item in items):
            return []  # The client is asking what the variable is, and not for a reading.
        return [self._names[item.NodeId] for item in items if item.NodeId in self._names]

    def obey(self, request: bytes, *, overload: bool) -> bytes:
        if request.startswith(b"HEL"):
            return _framed(b"ACK", struct.pack("<5I", 0, 65535, 65535, 0, 0))
        if request.startswith(b"OPN"):
            # The header is as long as the name of the policy, and ends in the sequence number and the request's id.
            header = request[12 : 12 + 4 + len(_NO_SECURITY) + 16]
            if _NO_SECURITY.encode() not in header:
                return _framed(b"ERR", struct.pack("<Ii", StatusCodes.BadSecurityPolicyRejected, -1))
            opened = ua.OpenSecureChannelResponse()
            opened.Parameters.SecurityToken = ua.ChannelSecurityToken(ChannelId=1, TokenId=1, RevisedLifetime=2**32 - 1)
            return _framed(b"OPN", struct.pack("<I", 1) + header + struct_to_binary(opened))
        if request.startswith(b"MSG"):
            return _framed(b"MSG", request[8:_BODY] + struct_to_binary(self._serve(request, overload)))
        return b""

    def _serve(self, request: bytes, overload: bool) -> object:
        body = Buffer(request[_BODY:])
        match _service_of(request):
            case ObjectIds.CreateSessionRequest_Encoding_DefaultBinary:
                return _new_session(struct_from_binary(ua.CreateSessionRequest, body).Parameters)
            case ObjectIds.ActivateSessionRequest_Encoding_DefaultBinary:
                return ua.ActivateSessionResponse()
            case ObjectIds.CloseSessionRequest_Encoding_DefaultBinary:
                return ua.CloseSessionResponse()
            case ObjectIds.ReadRequest_Encoding_DefaultBinary:
                items = struct_from_binary(ua.ReadRequest, body).Parameters.NodesToRead
                return ua.ReadResponse(Results=[self._read(item, overload) for item in items])
            case ObjectIds.WriteRequest_Encoding_DefaultBinary:
                writes = struct_from_binary(ua.WriteRequest, body).Parameters.NodesToWrite
                return ua.WriteResponse(Results=[self._write(item) for item in writes])
        refusal = ua.ServiceFault()
        refusal.ResponseHeader.ServiceResult = _status(StatusCodes.BadServiceUnsupported)
        return refusal

    def _read(self, item: ua.ReadValueId, overload: bool) -> ua.DataValue:
        if item.NodeId == _SERVER_STATE:
            return ua.DataValue(ua.Variant(ua.ServerState.Running, ua.VariantType.Int32))
        if item.NodeId == self._operating_mode and item.NodeId not in self._names:
            return ua.DataValue(ua.Variant(_RUN if self.memory.running else _STOP, ua.VariantType.Int32))
        if item.NodeId == _NAMESPACES:
            return ua.DataValue(ua.Variant(self._namespaces, ua.VariantType.String))
        if item.NodeId not in self._names:
            return ua.DataValue(StatusCode=_status(StatusCodes.BadNodeIdUnknown))
        name = self._names[item.NodeId]
        variant = _VARIANTS[self.memory.variables[name].type]
        if item.AttributeId == AttributeIds.DataType:
            return ua.DataValue(ua.Variant(ua.NodeId.from_string(f"i={variant.value}")))
        if item.AttributeId in (AttributeIds.AccessLevel, AttributeIds.UserAccessLevel):
            return ua.DataValue(ua.Variant(_READ_AND_WRITE, ua.VariantType.Byte))
        if item.AttributeId != AttributeIds.Value:
            return ua.DataValue(StatusCode=_status(StatusCodes.BadAttributeIdInvalid))
        return ua.DataValue(ua.Variant(self.memory.read(name, overload=overload), variant))

    def _write(self, item: ua.WriteValue) -> ua.StatusCode:
        if item.NodeId not in self._names:
            return _status(StatusCodes.BadNodeIdUnknown)
        name, variant = self._names[item.NodeId], item.Value.Value
        if variant is None or variant.VariantType != _VARIANTS[self.memory.variables[name].type]:
            return _status(StatusCodes.BadTypeMismatch)
        self.memory.write(name, "" if variant.Value is None else variant.Value)
        return ua.StatusCode()


def _new_session(asked: ua.CreateSessionParameters) -> ua.CreateSessionResponse:
    endpoint = ua.EndpointDescription(
        EndpointUrl=asked.EndpointUrl,
        SecurityMode=ua.MessageSecurityMode.None_,
        SecurityPolicyUri=_NO_SECURITY,
        UserIdentityTokens=[ua.UserTokenPolicy(PolicyId="anonymous", TokenType=ua.UserTokenType.Anonymous)],
    )
    created = ua.CreateSessionResponse()
    created.Parameters.RevisedSessionTimeout = asked.RequestedSessionTimeout
    created.Parameters.ServerEndpoints = [endpoint]
    return created


def _service_of(request: bytes) -> object:
    return nodeid_from_binary(Buffer(request[_BODY:])).Identifier


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def _framed(kind: bytes, body: bytes) -> bytes:
    return kind + b"F" + struct.pack("<I", 8 + len(body)) + body
