"""A real PostgreSQL on loopback, in a temporary folder."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg

from tests.support import eventually, free_port

FOLDERS = ":".join(map(str, Path("/usr/lib/postgresql").glob("*/bin")))


class Postgres:
    def __init__(self, initdb):
        # It refuses to run as root.
        self._as = {"user": "nobody", "cwd": "/"} if os.geteuid() == 0 else {}
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        self._server = Path(initdb).resolve().with_name("postgres")
        self.own(self.folder)
        words = [initdb, "-D", self.folder, "-U", "admin", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(words, check=True, capture_output=True, **self._as)
        self.url = f"postgresql://admin@127.0.0.1:{self.port}/postgres"
        self.start()

    def own(self, path):
        if self._as:
            shutil.chown(path, "nobody")

    def start(self, *settings):
        words = [self._server, "-D", self.folder, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        words += ["-c", "fsync=off", *settings]  # A kill loses nothing that the system has been given.

        def up():
            if self.process is None or self.process.poll() is not None:  # The last one's memory may still be in use.
                self.process = subprocess.Popen(words, stderr=subprocess.DEVNULL, **self._as)
            with suppress(psycopg.OperationalError):
                return self.query("SELECT 1")

        self.process = None
        eventually(up)

    def signal(self, number):
        """To the server and each of its children."""
        pid = self.process.pid
        os.kill(pid, signal.SIGSTOP)
        for one in (*Path(f"/proc/{pid}/task/{pid}/children").read_text().split(), pid):
            with suppress(ProcessLookupError):
                os.kill(int(one), number)

    def kill(self):
        if self.process.poll() is None:
            self.signal(signal.SIGKILL)
        self.process.wait()

    def close(self):
        if self.process.poll() is None:
            self.signal(signal.SIGCONT)
            self.process.send_signal(signal.SIGQUIT)  # So that it frees its shared memory.
        self.process.wait()
        shutil.rmtree(self.folder)

    def query(self, sql, *arguments):
        with psycopg.connect(self.url, autocommit=True) as db:
            found = db.execute(sql, arguments or None)
            return found.fetchall() if found.description else None
