"""Prints the verdicts that are recorded from now on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from gaugeline.daemon.forward.follower import Deliver, Destination
from gaugeline.records.format import Row
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Verdict


class Printer(Destination):
    """The daemon's standard output, as a destination for verdicts."""

    name = "the output"
    pause = 0.1

    def __init__(self, last: Row | None, show: Callable[[Verdict], None]) -> None:
        self._position = last.id if last else 0
        self._show = show

    @contextmanager
    def session(self, journal: Reader) -> Iterator[tuple[int, Deliver]]:
        def deliver(rows: list[Row]) -> None:
            for row in rows:
                self._position = row.id
                if row.kind == Verdict.KIND:
                    with suppress(OSError):  # Nobody reads the output any more.
                        self._show(journal.decode(Verdict, row))

        yield self._position, deliver
