"""What the public API returns: the journal's records, with what a script and a notebook need."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

from gaugeline.api.wording import value_and_count, verdict_in_words
from gaugeline.common.terminal_text import printable
from gaugeline.judging.judge import JUDGES
from gaugeline.records import calibration as calibration_records
from gaugeline.records import verdict as records
from gaugeline.records.entry import plain, recast
from gaugeline_drivers.keys import suggest


class Result(records.Result, frozen=True, kw_only=True):
    """What was found for one characteristic of one part. In an `if` it is true only when it was accepted."""

    @property
    def accepted(self) -> bool:
        return self.verdict is records.Outcome.ACCEPT

    @property
    def is_go_no_go(self) -> bool:
        return self.kind is records.ResultKind.GO_NO_GO

    def to_dict(self) -> dict[str, Any]:
        """The fields as `--json` prints them."""
        return dict(plain(self))

    def __bool__(self) -> bool:
        return self.accepted

    def __repr__(self) -> str:
        words = printable(f"{self.verdict.upper()}  {self.name} {value_and_count(self)}".rstrip())
        return f"{words}: {printable(self.reason)}" if self.reason else words


class Verdict(records.Verdict, frozen=True, kw_only=True):
    """The verdict on one part, as the journal holds it. In an `if` it is true only when the part was accepted."""

    characteristics: list[Result]  # type: ignore[assignment]

    @classmethod
    def _of(cls, record: records.Verdict) -> "Verdict":
        return recast(record, cls, characteristics=[recast(result, Result) for result in record.characteristics])

    @property
    def accepted(self) -> bool:
        return self.verdict is records.Outcome.ACCEPT

    def result(self, name: str) -> Result:
        """The result of one characteristic. Raises KeyError if it was not measured."""
        by_name = {result.name: result for result in self.characteristics}
        if name not in by_name:
            why = suggest(name, by_name) if self.accepted else f"its verdict is {self.verdict}: {self.reason}"
            raise KeyError(f"this part has no result called {name!r}; {why}")
        return by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """The fields as `--json` prints them."""
        return dict(plain(self))

    def __bool__(self) -> bool:
        return self.accepted

    def __repr__(self) -> str:
        return verdict_in_words(self).lstrip()

    def _repr_html_(self) -> str:
        """A notebook shows this table."""
        rows = ["<tr><th>characteristic</th><th>value</th><th>limits</th><th>verdict</th></tr>"]
        for result in self.characteristics:
            cells = (result.name, value_and_count(result), JUDGES[result.kind].limits_in_words(result), result.verdict)
            rows.append("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>")
        details = " ".join(filter(None, (self.part, "[simulated]" if self.simulated else "", self.reason)))
        return f"<p><b>{self.verdict.upper()}</b> {escape(details)}</p><table>{''.join(rows)}</table>"


@dataclass(frozen=True, repr=False)
class Calibration:
    """One calibration of one channel. While it is refused, parts that need the channel get a fault."""

    channel: str
    accepted: bool
    reason: str
    gain: float | None
    offset: float | None
    _fields: dict[str, Any] = field(compare=False)
    _conclusion: str = field(compare=False)

    @classmethod
    def _of(cls, record: calibration_records.Calibration, conclusion: str) -> "Calibration":
        return cls(
            record.channel, record.accepted, record.reason, record.gain, record.offset, plain(record), conclusion
        )

    @classmethod
    def _not_made(cls, channel: str, reason: str) -> "Calibration":
        """The standards could not be read, so the journal has no record of it."""
        fields = {"channel": channel, "accepted": False, "reason": reason}
        return cls(channel, False, reason, None, None, fields, f"The calibration could not be made: {reason}")

    def to_dict(self) -> dict[str, Any]:
        """The whole record, as `gaugeline calibrate --json` prints it."""
        return dict(self._fields)

    def __bool__(self) -> bool:
        return self.accepted

    def __repr__(self) -> str:
        return printable(self._conclusion)
