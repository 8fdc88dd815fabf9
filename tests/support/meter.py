"""A scanning meter with a source, for a script. It shares nothing with the simulator."""

import random
import re
import threading


class ScanningMeter:
    """Reads the parts behind its closed relays in parallel, as a real scanner card does."""

    def __init__(self, parts, noise=0.0):
        self.parts, self.noise = parts, noise
        self.closed, self.output, self.commands = set(), False, []
        self.refuse = {}
        """By command, how many more times it is refused."""
        self.on_command = lambda command: None
        self._errors, self._random, self._lock = [], random.Random(1), threading.Lock()

    def __call__(self, request):
        command = request.decode().strip()
        if command == "*IDN?":
            return b"Maker,Scanner,1,1\n"
        if command == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else b'+0,"No error"\n'
        if command in ("", "*CLS"):
            return None
        self.commands.append(command)
        self.on_command(command)
        with self._lock:
            return self._obey(command)

    def _obey(self, command):
        if self.refuse.get(command):
            self.refuse[command] -= 1
            self._errors.append(b'-221,"Settings conflict"\n')
        elif command == "READ?":
            if not self.closed:
                return b"9.9E37\n"
            ohms = 1 / sum(1 / self.parts[relay] for relay in self.closed)
            return f"{ohms + self._random.gauss(0, self.noise):.6f}\n".encode()
        elif command.startswith("OUTP"):
            self.output = command.endswith("ON")
        elif found := re.fullmatch(r"ROUT:(CLOS|OPEN) \(@(\d+)\)", command):
            (self.closed.add if found[1] == "CLOS" else self.closed.discard)(int(found[2]))
        return None
