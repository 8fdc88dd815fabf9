"""An SCPI or Modbus instrument in a process of its own, which answers after a given delay."""

import random
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

_SAMPLES = [random.gauss(1500, 0.02) for _ in range(360)]
_LIST = b",".join(b"%+.8E" % sample for sample in _SAMPLES) + b"\n"


@contextmanager
def instrument(delay=0.0, kind="one"):
    with subprocess.Popen([sys.executable, __file__, str(delay), kind], stdout=subprocess.PIPE) as process:
        try:
            yield int(process.stdout.readline())
        finally:
            process.kill()


def _answer(request, kind):
    if kind == "modbus":
        count = request[11]
        return (
            request[:4]
            + bytes([0, 3 + 2 * count, *request[6:8], 2 * count])
            + random.randint(1497, 1503).to_bytes(2) * count
        )
    if b"LIST" in request:
        return _LIST
    if b"BLOCK" in request:
        return b"#41440" + struct.pack(">360f", *_SAMPLES) + b"\n"
    if b"READ" not in request:
        return b"Bench,Meter\n" if b"IDN" in request else b'0,"No error"\n'
    return b",".join(b"%+.8E" % random.gauss(1500, 0.02) for _ in range(3 if kind == "three" else 1)) + b"\n"


def _talk(connection, delay, kind):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with connection, suppress(OSError):
        while request := connection.recv(100):
            if delay:
                time.sleep(delay)
            connection.sendall(_answer(request, kind))


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    while True:
        threading.Thread(target=_talk, args=(listener.accept()[0], float(sys.argv[1]), sys.argv[2])).start()
