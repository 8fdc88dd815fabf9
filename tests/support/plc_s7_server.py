"""A PLC on the C library Snap7. It runs as a program, with python-snap7 2.0.2 on its path.

Arguments: the port, and each variable's offset and format in DB10 as JSON.
Each line on standard input sets variables, and is answered with the values of all.
"""

import ctypes
import json
import struct
import sys

from snap7.server import Server
from snap7.type import SrvArea

layout = json.loads(sys.argv[2])
block, flags = (ctypes.c_uint8 * 1024)(), (ctypes.c_uint8 * 64)()
server = Server(log=False)
server.register_area(SrvArea.DB, 10, block)
server.register_area(SrvArea.MK, 0, flags)


def put(name, value):
    offset, form = layout[name]
    if isinstance(form, int):
        block[offset] = block[offset] & ~(1 << form) | value << form
    elif form == "string":
        struct.pack_into("BB32s", block, offset, 32, len(value), value.encode("latin-1"))
    else:
        struct.pack_into(form, block, offset, value)


def get(name):
    offset, form = layout[name]
    if isinstance(form, int):
        return bool(block[offset] >> form & 1)
    if form == "string":
        return bytes(block[offset + 2 : offset + 2 + block[offset + 1]]).decode("latin-1")
    return struct.unpack_from(form, block, offset)[0]


for name, (_, form) in layout.items():
    if form == "string":
        put(name, "")
server.start_to("127.0.0.1", int(sys.argv[1]))
print("= null", flush=True)
for line in sys.stdin:
    server.lock_area(SrvArea.DB, 10)
    order = json.loads(line)
    server.set_cpu_status(4 if order["status"] == "STOP" else 8)
    for name, value in order["values"].items():
        put(name, value)
    values = {name: get(name) for name in layout}
    server.unlock_area(SrvArea.DB, 10)
    print("=", json.dumps(values), flush=True)
