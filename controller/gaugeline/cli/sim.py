"""The simulator alone, with a few commands on standard input to steer it."""

import math
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from typing import Literal

from gaugeline.cli.output import print_note, show
from gaugeline.common.clock import Clock
from gaugeline.common.errors import UsageError
from gaugeline.common.signals import handling_stop
from gaugeline.simulation.simulator import Simulator
from gaugeline.stationfile.model import StationFile

_COMMANDS = (
    "Commands: part CHANNEL VALUE | next | new | reload | keep | truth | recipe NAME | place CHANNEL [STANDARD] | "
    "press CHANNEL | fault INSTRUMENT KIND | drift CHANNEL AMOUNT | mend"
)


class _Conveyor:
    """Brings a new part after each pause in the readings, since no engine says when a part is done."""

    def __init__(self, file: StationFile, simulator: Simulator, pause: float, *, as_json: bool) -> None:
        self._as_json = as_json
        self._file = file
        self._simulator = simulator
        self._pause = pause
        self._recipe = file.first_recipe()
        self._after_a_pause: Literal["new part", "same part", "nothing"] = "new part"
        self._has_part = False
        self._last = -math.inf
        self._placed: dict[str, str] = {}

    def before_reading(self) -> None:
        before, self._last = self._last, time.monotonic()
        if self._last - before <= self._pause:
            return
        if self._after_a_pause == "new part":
            self._bring_a_part()
        elif self._after_a_pause == "same part":
            self._load_again()

    def _bring_a_part(self) -> None:
        if self._recipe:
            self._simulator.new_part(self._recipe)
            self._has_part = True

    def _load_again(self) -> None:
        if self._has_part:
            self._simulator.load_again({})
        elif self._recipe:
            self._bring_a_part()
        else:
            self._simulator.load_again({name: self._simulator.truth[name] for name in self._file.channels})

    def _stop_the_conveyor(self) -> None:
        if self._after_a_pause == "new part":
            self._after_a_pause = "nothing"

    def obey(self, words: list[str]) -> None:
        file, simulator = self._file, self._simulator
        match words:
            case ["part", channel, value] if math.isfinite(float(value)):
                simulator.load_again({file.require("channel", channel): float(value)})
                self._has_part = True
                self._stop_the_conveyor()
            case ["next"]:
                self._after_a_pause, self._last = "new part", -math.inf
            case ["new"]:
                self._bring_a_part()
                self._stop_the_conveyor()
            case ["reload"]:
                self._load_again()
                self._after_a_pause = "nothing"
            case ["keep"]:
                self._after_a_pause = "same part"
            case ["truth"]:
                words = [f"{name} = {value:.12g}" for name, value in simulator.truth.items()]
                show({"truth": simulator.truth}, ", ".join(words), as_json=self._as_json)
            case ["recipe", name]:
                self._recipe = file.require("recipe", name)
            case ["place", channel, *standard] if len(standard) < 2:
                self._placed.pop(file.require("channel", channel), None)
                placed = self._placed | ({channel: standard[0]} if standard else {})
                simulator.place(placed)
                self._placed = placed
            case ["press", channel]:
                simulator.press(channel)
            case ["fault", instrument, kind]:
                simulator.inject(instrument, kind)
            case ["drift", channel, amount] if math.isfinite(float(amount)):
                simulator.shift(channel, float(amount))
            case ["mend"]:
                simulator.mend()
            case _:
                raise UsageError(_COMMANDS)

    def listen(self) -> None:
        # Unbuffered, because a thread that holds the buffer's lock would break the exit.
        with suppress(OSError), open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                try:
                    self.obey(line.decode(errors="replace").split())
                    print_note("ok")
                except ValueError as error:
                    print_note(str(error))


def serve_instruments(file: StationFile, pause: float, *, as_json: bool) -> None:
    stop = threading.Event()
    with handling_stop(stop.set), closing(Simulator(file, Clock())) as simulator:
        conveyor = _Conveyor(file, simulator, pause, as_json=as_json)
        simulator.plant.before_reading = conveyor.before_reading
        for name, keys in simulator.serve(as_declared=True).items():
            served, declared = (
                k.model_dump(include={"resource", "host", "port", "url"}, exclude_none=True)
                for k in (keys, file.instruments[name])
            )
            address = ", ".join(f"{key} = {value!r}" for key, value in served.items())
            advice = "" if served == declared else "  (not where the file says: put this there)"
            show({"instrument": name, **served}, f"{name}: {address}{advice}", as_json=as_json)
        print_note(
            f"Serving until Ctrl-C. A station that reads these does not know that they are simulated.\n{_COMMANDS}"
        )
        # In the background of a shell, reading the terminal would suspend the process.
        if hasattr(signal, "SIGTTIN"):
            signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        threading.Thread(target=conveyor.listen, daemon=True).start()
        while not stop.is_set():
            time.sleep(0.05)
