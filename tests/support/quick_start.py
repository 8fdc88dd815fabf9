"""Starts Python programs by forking a process that has already imported the large libraries.

Those imports take three quarters of the time that a daemon needs to start. Gaugeline itself is not imported in advance,
so each program still imports it in its own order. Run as a script, this file is the process that forks.
"""

import atexit
import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

LIBRARIES = (
    *("fastapi", "jinja2", "msgspec", "numpy", "pint", "prometheus_client", "pydantic", "pymodbus.server", "pyvisa"),
    *("scipy.fft", "scipy.ndimage", "scipy.optimize", "scipy.special", "structlog", "typer", "uvicorn"),
)
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
_STARTING = threading.Lock()


def start(command, *, stdout=None, stderr=None, env=None):
    """Like Popen with no standard input, for `python -m` and `python -c`. Output goes to open files, or nowhere.

    What a fork cannot do is left to Popen.
    """
    env = dict(os.environ if env is None else env)
    outputs = [subprocess.DEVNULL if output is None else output for output in (stdout, stderr)]
    is_python = command[0] == sys.executable and command[1] in ("-m", "-c")
    if sys.platform == "linux" and is_python and subprocess.PIPE not in outputs and _starts_python_alike(env):
        return ForkedProcess([str(word) for word in command], stdout, stderr, env)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=outputs[0], stderr=outputs[1], env=env)


def _starts_python_alike(env):
    names = [name for name in env | _ENVIRONMENT if name.startswith(("PYTHON", "LC_", "LANG", "TZ"))]
    return all(env.get(name) == _ENVIRONMENT.get(name) for name in names)


class ForkedProcess:
    """The part of Popen that the tests use. The process is not our child, so its parent reports how it ended."""

    def __init__(self, command, stdout, stderr, env):
        self.args, self.returncode = command, None
        self._reports, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = json.dumps({"words": command[1:], "env": env, "folder": str(Path.cwd())}).encode()
        with theirs, Path(os.devnull).open("wb") as nowhere, _STARTING:
            files = (theirs, *(nowhere if one in (None, subprocess.DEVNULL) else one for one in (stdout, stderr)))
            socket.send_fds(_server(), [request], [file.fileno() for file in files])
        self.pid = int(self._reports.recv(16))
        self._reading = threading.Lock()

    def poll(self):
        with self._reading:
            if self.returncode is None and select.select([self._reports], [], [], 0)[0]:
                with self._reports:
                    self.returncode = int(self._reports.recv(16))
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None and not select.select([self._reports], [], [], timeout)[0]:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.wait()


@functools.cache
def _server():
    """The socket of the process that forks. That process ends when the socket is closed."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, "-P", __file__]
        process = subprocess.Popen(command, stdin=theirs, stdout=subprocess.DEVNULL, env=_ENVIRONMENT)
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _fork_for_each_request():
    """Returns only in a new process, with that process's request."""
    with socket.socket(fileno=os.dup(0)) as requests:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while True:
            request, descriptors, _, _ = socket.recv_fds(requests, 1 << 20, 3)
            if not request:
                os._exit(0)
            if not os.fork():
                break
            for descriptor in descriptors:
                os.close(descriptor)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    reports, stdout, stderr = descriptors
    if pid := os.fork():
        with suppress(OSError):
            os.write(reports, b"%d" % pid)
            os.write(reports, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.close(reports)
    for number, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(descriptor, number)
        os.close(descriptor)
    return json.loads(request)


def _run(words, env, folder):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.path.insert(0, folder)
    flag, program, *arguments = words
    sys.argv = [flag, *arguments]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()  # Otherwise each collection in a new process would copy all these pages.
    _run(**_fork_for_each_request())
