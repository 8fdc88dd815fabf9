"""One characteristic of one part, from its first reading to its result.

The engine adds each reading as it is taken. `verify`, `replay` and `drift` add those of a record in the same way.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from msgspec.structs import replace

from gaugeline.judging.derived import Playback
from gaugeline.judging.judge import Judge, faulted
from gaugeline.records.fault import Fault
from gaugeline.records.verdict import Result

_REPEATED_SHARE = 1 / 3
"""A formula's reading is a copy if the inputs that repeated themselves make more than this share of its noise."""


class Inputs(Protocol):
    """The readings of a derived channel's inputs, and the number of samples in each sweep."""

    @property
    def inputs(self) -> Mapping[str, Sequence[float]] | None: ...

    @property
    def samples(self) -> Sequence[int] | None: ...


class ReadingSeries:
    """Collects the readings of one characteristic, and asks its judge after each."""

    # These defaults spare each part the time of setting them.
    text: str | None = None
    decided: Result | None = None
    awaits_audit = False
    """It is decided, but one more reading must support that: an audit, or one that confirms a far value."""
    awaits_change = False
    """The next reading counts only if it differs from the last."""
    copies = 0
    copies_since: float | None = None
    """When the present run of copies began."""
    _is_recalled = False
    """Its readings come from a record, which holds no copies that were left out."""

    def __init__(self, judge: Judge, table: int, *, audit: bool = False, confirm: bool = False) -> None:
        """`table` is the `seq` of the judge's table in the journal. With `confirm`, a far value is read again."""
        self.judge = judge
        self.table = table
        self.raw: list[float] = []
        self.withdrawn: list[float] = []
        self._judge_of_this_part = judge
        self._inputs: list[Inputs] = []
        self._audit = audit
        self._confirm = confirm

    @classmethod
    def recalled(cls, judge: Judge, record: Result, *, to_the_end: bool = False) -> "ReadingSeries":
        """A record's readings, as far as this judge needs them. With `to_the_end`, all of them count."""
        series = cls(judge, record.table, audit=record.audit is not None, confirm=record.confirmed_by is not None)
        series._is_recalled = True
        playback = None
        if judge.derived:
            playback = Playback(record)
            series._inputs.append(record)
        try:
            for reading in record.raw:
                if record.text is not None:
                    series.add_text(record.text)
                elif judge.derived and playback:
                    series.add(*judge.derived.read(playback))
                else:
                    series.add(reading)
                if series.decided and not to_the_end:
                    break
            extra = record.audit if record.confirmed_by is None else record.confirmed_by
            if series.awaits_audit and extra is not None:
                series.add(extra)
        except Fault as fault:
            series.fail(fault)
        return series

    @property
    def wants_reading(self) -> bool:
        return self.decided is None or self.awaits_audit

    def add(self, reading: float, values: Mapping[str, float] | None = None, inputs: Inputs | None = None) -> None:
        """For a derived channel, `values` are the corrected values of its inputs. Raises Fault."""
        if self.awaits_audit:
            assert self.decided
            check = self.judge.audited if self._audit else self.judge.confirmed
            self.decided = check(self.decided, reading)
            self.awaits_audit = False
            return
        if inputs:
            self._inputs.append(inputs)
        if values is not None and not self.raw:
            self._judge_of_this_part = self.judge.at(values)
        self.raw.append(reading)
        self.copies_since = None
        self.decided = self._judge_of_this_part.decide(self.raw)
        if self.decided is None:
            self.awaits_change = not self._is_recalled and self._judge_of_this_part.needs_fresh_reading(self.raw)
        elif len(self.raw) == 1 and not self.decided.fault:
            self.awaits_audit = self._audit or (self._confirm and self.judge.needs_confirming(self.decided))

    def add_text(self, text: str) -> None:
        self.text = text
        self.add(self.judge.reading_of(text))

    def is_copy(self, reading: float, inputs: Inputs | None) -> bool:
        """Whether the series waits for a new reading, and this one only repeats the last."""
        if not self.awaits_change or self.decided:
            return False
        if reading == self.raw[-1]:
            return True
        if inputs is None or self.judge.derived is None:
            return False
        now = inputs.inputs or {}
        last = self._inputs[-1].inputs or {}
        shares = self.judge.derived.noise_shares.items()
        return sum(share for name, share in shares if name in last and now[name] == last[name]) > _REPEATED_SHARE

    def fail(self, fault: Fault, inputs: Inputs | None = None) -> None:
        """`inputs` are those of a reading that was not finished. They stay on the record."""
        if inputs and not self.awaits_audit and inputs not in self._inputs:
            self._inputs.append(inputs)
        self.decided = faulted(self.judge.basis, self.raw, fault)
        self.awaits_audit = False

    def take_back(self, count: int = 1) -> None:
        kept = max(len(self.raw) - count, 0)
        self.withdrawn += self.raw[kept:]
        del self.raw[kept:]
        del self._inputs[kept:]
        self.decided = None
        self.awaits_audit = self.awaits_change = False

    def on_record(self, result: Result) -> Result:
        """The result, with all that the record keeps of how it was read."""
        if not (self._inputs or self.withdrawn or self.copies or self.text is not None):
            return replace(result, table=self.table)
        inputs: dict[str, list[float]] = {}
        for taken in self._inputs:
            for name, readings in (taken.inputs or {}).items():
                inputs.setdefault(name, []).extend(readings)
        samples = [count for taken in self._inputs for count in taken.samples or ()]
        return replace(
            result,
            table=self.table,
            inputs=inputs or None,
            samples=samples or None,
            withdrawn=self.withdrawn or None,
            text=self.text,
            copies=self.copies,
        )
