"""What the operator is asked during one part, and which reading can be taken back."""

from collections.abc import Mapping
from typing import Literal

from gaugeline.bench.channel import InstrumentChannel
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.manual_entry import discard_presses, likely_range, offer_to_take_back
from gaugeline.bench.operator import Question
from gaugeline.inspection.program import Program
from gaugeline.judging import corrections
from gaugeline.judging.series import ReadingSeries
from gaugeline.records.recipe import Characteristic


class PartQuestions:
    """Words each question from the readings so far."""

    must_reseat = False
    """The next question also asks the operator to load the part again."""
    _has_asked = False
    _awaits_review = False
    """The last thing that the operator did was to give a reading, and nothing has been asked since."""

    def __init__(
        self, pool: InstrumentPool, program: Program, series: Mapping[str, ReadingSeries], part: str | None
    ) -> None:
        self._pool = pool
        self._program = program
        self._series = series
        self._part = part
        self._read_by_hand: list[str] = []
        """The characteristic of each reading by hand so far."""

    def question(self, name: str, channel: InstrumentChannel) -> Question:
        keys = self._program.keys.characteristics[name]
        text = keys.prompt
        is_own = channel is self._program.channels[name]
        if text and not is_own:
            text += f": {channel.name}"
        lower, upper = keys.lower, keys.upper
        series = self._series[name]
        question = Question(
            name=name,
            channel=channel.name,
            text=text,
            answer=_kind_of_answer(series.judge.basis),
            part=self._part,
            number=list(self._program.channels).index(name) + 1,
            of=len(self._program.channels),
            again=bool(series.raw),
            reading=len(series.raw) + 1,
            most=series.judge.most_readings,
            because=_why_again(series),
            reseat=self.must_reseat,
            last=self._last_by_hand(),
            limits=(lower, upper) if is_own and lower is not None and upper is not None else None,
            likely=_likely_readings(series) if is_own else None,
            refused=None if self._has_asked else discard_presses(self._pool),  # Those came before the part.
        )
        self._has_asked = True
        self.must_reseat = False
        return question

    def _last_by_hand(self) -> str | None:
        if not self._read_by_hand:
            return None
        name = self._read_by_hand[-1]
        series = self._series[name]
        return f"{name} {series.text or format(series.raw[-1], '.10g')}"

    def answered(self, name: str, *, with_a_reading: bool) -> None:
        self._awaits_review = with_a_reading
        if with_a_reading:
            self._read_by_hand.append(name)

    def take_back(self) -> str:
        """Gives the characteristic of the last reading by hand, and forgets that reading."""
        return self._read_by_hand.pop()

    def review_if_nothing_more_is_asked(self, *, is_over: bool) -> None:
        """While another question follows, the reading can be taken back there."""
        if not self._awaits_review:
            return
        channels = self._program.channels
        if is_over or all(self._series[name].decided for name in channels if channels[name].needs_operator):
            self._awaits_review = False
            name = self._read_by_hand[-1]
            offer_to_take_back(self._pool, name, channels[name].name, self._part, self._last_by_hand() or "")


def _why_again(series: ReadingSeries) -> Literal["near-limit", "outside", "rule"] | None:
    judge = series.judge
    if not series.raw:
        return None
    if len(series.raw) < judge.basis.rule.sample:
        return "rule"
    return "near-limit" if judge.tolerance.holds(judge.value(series.raw)) else "outside"


def _likely_readings(series: ReadingSeries) -> tuple[float | None, float | None]:
    """As the gauge shows them. One that was zeroed on a master shows other numbers than the limits."""
    basis = series.judge.basis
    ends = low, high = likely_range(basis.lower, basis.upper)
    so_far = series.judge.value(series.raw) if series.raw else None
    if so_far is not None and ((low is not None and so_far < low) or (high is not None and so_far > high)):
        return None, None  # The operator has confirmed it once.
    if basis.calibration is None:
        return ends
    line = corrections.line(basis.calibration, basis.near or [0.0])
    low, high = (None if end is None else line.offset + line.gain * end for end in ends)
    return (low, high) if line.gain > 0 else (high, low)


def _kind_of_answer(basis: Characteristic) -> Literal["number", "yes or no", "text"]:
    if basis.reads_text:
        return "text"
    return "number" if basis.expect is None else "yes or no"
