"""`gaugeline.Station`: a station that a Python program opens and runs."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from gaugeline.api.arguments import check_texts
from gaugeline.api.calibration_wording import calibration_conclusion
from gaugeline.api.outcomes import Calibration, Verdict
from gaugeline.bench.operator import Operator, Question
from gaugeline.bench.prompts import Prompt, run_procedure
from gaugeline.common.errors import UsageError
from gaugeline.inspection import station as engine
from gaugeline.inspection.request import Request, check_part_id
from gaugeline.judging.preflight import load_checked
from gaugeline.opening import open_station
from gaugeline.records.author import changed_by
from gaugeline.records.entry import plain
from gaugeline.records.fault import Fault
from gaugeline.records.marking import MarkRequest
from gaugeline.stationfile.model import StationFile

_open_stations: "weakref.WeakValueDictionary[Path, Station]" = weakref.WeakValueDictionary()
# Two files may each have a driver of the same name beside them, so only one file is opened at a time.
_opening = threading.RLock()


class Station:
    """A station with its journal, calibrations and alarms, exactly as `gaugeline run` has them.

    It is open from the moment it is made. Use it in a `with` block, or call `close`.

    read:     for some or all channels, a function that gives one reading. It is called on the caller's thread.
    simulate: use the simulator for the other channels, and a journal of its own.
    journal:  another journal than the one that the file names.
    ask:      a function that shows the operator a sentence, such as "Place standard low", and returns when that is
              done. With it, a calibration or check by hand is made when it is due, and a part is loaded again for
              `reseat`. Without it, the part gets a fault.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        read: Mapping[str, Callable[[], object]] | None = None,
        simulate: bool = False,
        journal: str | os.PathLike[str] | None = None,
        ask: Callable[[str], object] | None = None,
    ) -> None:
        _check_functions(read)
        self._simulate = simulate
        self._ask = ask
        self._lock = threading.RLock()
        self._busy = False
        resources = ExitStack()
        with _opening:
            file = _with_journal(load_checked(Path(path).absolute(), functions=read), journal)
            self._journal = file.journal_path(simulated=simulate).resolve()
            if self._journal in _open_stations:
                raise UsageError(f"{path} is already open in this program; use that Station, or close() it first")
            self._engine = resources.enter_context(open_station(file, simulate=simulate, all_warnings=True))
            _open_stations[self._journal] = self
        if ask and not simulate:
            self._engine.pool.operator = _Loader(ask)
        # This also closes it when the program ends, or when a notebook no longer has a name for it.
        self._close = weakref.finalize(self, resources.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = f"recipe {self.recipe}" if self._close.alive else "closed"
        return f"<Station {self._engine.file.station.name}, {state}>"

    def close(self) -> None:
        """Let go of the instruments and the journal. A second call does nothing."""
        with self._lock:
            if self._close.alive:
                _open_stations.pop(self._journal, None)
                self._close()

    @property
    def journal(self) -> Path:
        """The journal's file. You can give it to `gaugeline.results`."""
        return self._journal

    @property
    def recipe(self) -> str | None:
        """The recipe that the next part gets, unless `inspect` names another."""
        return self._engine.recipe

    @property
    def alarms(self) -> list[str]:
        """The message of each alarm that is in force."""
        with self._using() as station:
            return [alarm.message for alarm in station.alarms.active.values()]

    def inspect(
        self, part: str | None = None, *, recipe: str | None = None, tags: Mapping[str, str] | None = None
    ) -> Verdict:
        """Inspect one part. The verdict is in the journal before it is returned.

        A part that cannot be measured gets the verdict "fault", and no exception is raised. `recipe` stays in force.
        """
        _check_tags(tags)
        check_texts(recipe=recipe)
        with self._using() as station:
            ask = self._prompter(self._ask) if self._ask or self._simulate else None
            return Verdict._of(station.inspect(Request(part, recipe, tags=tags), ask=ask))

    def calibrate(
        self, channel: str | None = None, *, by: str | None = None, why: str | None = None
    ) -> list[Calibration]:
        """Calibrate one channel, or all that have standards.

        Standards that have no `select` are asked for through `ask`, or else with `input`. If an instrument
        fails, the list has one Calibration that is not accepted, and no exception is raised.
        """
        check_texts(channel=channel, by=by, why=why)
        with self._using() as station, changed_by(by, why):
            procedure = station.calibrate([channel] if channel else None)
            try:
                records = run_procedure(procedure, self._prompter(self._ask))
            except Fault as fault:
                return [Calibration._not_made(channel or ", ".join(station.calibrations.keys), str(fault))]
            return [
                Calibration._of(record, calibration_conclusion(record, station.file, station.recipe))
                for record in records
            ]

    def clear(self, *, by: str | None = None, why: str | None = None) -> list[str]:
        """Clear the alarms, once their causes are removed. Returns the message of each that was cleared."""
        with self._using() as station, changed_by(by, why):
            return [alarm.message for alarm in station.clear()]

    def mark(
        self,
        kind: str | None = None,
        *,
        why: str,
        seq: int | None = None,
        part: str | None = None,
        withdraw: int | None = None,
        by: str | None = None,
    ) -> dict[str, Any]:
        """Mark a verdict or a part as "void", "concession", "rework", "scrap" or "note", or `withdraw` a mark.

        Returns the mark once it is in the journal, as `gaugeline mark --json` prints it. Read its "effects".
        """
        check_texts(kind=kind, why=why, by=by)
        for name, number in (("seq", seq), ("withdraw", withdraw)):
            if isinstance(number, bool) or not isinstance(number, Integral | None):
                raise UsageError(f"{name}: give a whole number, such as verdict.seq")
        request = MarkRequest(
            kind=kind,
            seq=seq and int(seq),
            part=check_part_id(part),
            withdraw=withdraw and int(withdraw),
            by=by,
            why=why,
        )
        with self._using() as station:
            return dict(plain(station.mark(request)))

    @contextmanager
    def _using(self) -> Iterator[engine.Station]:
        """Any thread may use the station, and they take turns."""
        with self._lock:
            if not self._close.alive:
                raise UsageError("this Station is closed; open a new one")
            if self._busy:
                raise UsageError("the station is in the middle of a part; a function in `read` must not use it")
            self._busy = True
            try:
                yield self._engine
            finally:
                self._busy = False

    def _prompter(self, ask: Callable[[str], object] | None) -> Callable[[Prompt], None]:
        def show(prompt: Prompt) -> None:
            if ask:
                ask(prompt.text)
            elif not self._simulate:
                _ask_with_input(prompt.text)

        return show


class _Loader(Operator):
    """The person behind `ask`, who can load a part again."""

    def __init__(self, ask: Callable[[str], object]) -> None:
        self._ask = ask

    def typed(self, question: Question) -> str | None:
        if question.answer != "done":
            return super().typed(question)
        self._ask(str(question))
        return ""


def _ask_with_input(text: str) -> None:
    try:
        input(f"{text}, then press Enter: ")
    except (EOFError, OSError):
        raise UsageError(f"nobody is there to do this: {text}; give Station an `ask` function") from None


def _check_functions(read: object) -> None:
    if read is None:
        return
    if not isinstance(read, Mapping):
        raise UsageError('read: give a function for each channel, as in read={"resistance": my_function}')
    for name, function in read.items():
        if not callable(function):
            raise UsageError(f"read: {name} needs a function and not its result; write it as lambda: meter.value")


def _check_tags(tags: object) -> None:
    if tags is None:
        return
    if not (isinstance(tags, Mapping) and all(isinstance(text, str) for item in tags.items() for text in item)):
        raise UsageError('tags: give a dict of texts, such as {"lot": "L7"}')


def _with_journal(file: StationFile, journal: str | os.PathLike[str] | None) -> StationFile:
    if journal is None:
        return file
    station = file.station.model_copy(update={"journal": str(Path(journal).absolute())})
    return file.model_copy(update={"station": station})
