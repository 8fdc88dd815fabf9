"""What the calibration history shows: drift, and parts that a moved gauge may have passed."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from gaugeline.common.clock import seconds_at
from gaugeline.judging import corrections
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.judging.judge import Judge, judge_for
from gaugeline.metrology.drift import estimate_drift
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Fault
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import LimitTable
from gaugeline.records.verdict import Outcome, Result, Verdict

_HISTORY = 200


class Suspect(Fields, frozen=True, kw_only=True):
    """An accepted part that a later calibration puts in doubt."""

    seq: int
    time: str
    part: str | None
    recipe: str | None
    characteristic: str
    value: float | None
    value_now: float | None


class DriftRate(Fields, frozen=True, kw_only=True):
    """How fast a channel drifts, and the interval that keeps it within a budget."""

    channel: str
    calibrations: int
    budget: float
    rate: float | None
    every: float | None
    unit: str | None = None
    hours: float | None = None
    standard: str | None = None
    rate_uncertainty: float | None = None
    wander: float | None = None
    stability: float | None = None
    advice: str | None = None


class IndicationError(NamedTuple):
    """What a gauge indicated for a standard, less the standard's value."""

    error: float
    uncertainty: float
    """How well the error is known from one calibration to the next."""


def errors_at_standards(record: Calibration) -> dict[str, IndicationError]:
    errors = {}
    for standard, point in zip(record.standards, corrections.points(record), strict=True):
        # A fixed standard has the same error each time. A value that is read from a reference does not.
        of_the_value = point.uncertainty if standard.value_from else 0.0
        errors[standard.name] = IndicationError(point.indication - point.value, math.hypot(point.scatter, of_the_value))
    return errors


def comparable(earlier: Calibration, later: Calibration) -> bool:
    """False if the indication was changed on purpose. Format 1 recorded neither set-up nor identity."""
    return (
        (earlier.unit, earlier.knobs, earlier.rests_on) == (later.unit, later.knobs, later.rests_on)
        and earlier.setup in (None, later.setup)
        and earlier.identity in (None, later.identity)
    )


def movement(earlier: Calibration, later: Calibration) -> float | None:
    """The largest change of the indication at any standard, if it is over four times what chance explains."""
    if not comparable(earlier, later):
        return None
    errors_before = errors_at_standards(earlier)
    errors_after = errors_at_standards(later)
    earlier_standards = {(standard.name, standard.value_from or standard.value) for standard in earlier.standards}
    changes = []
    for standard in later.standards:
        after = errors_after[standard.name]
        if (standard.name, standard.value_from or standard.value) in earlier_standards:
            before = errors_before[standard.name]
        else:
            before = _predicted_error(earlier, standard)
        if abs(after.error - before.error) > 4 * math.hypot(after.uncertainty, before.uncertainty):
            changes.append(after.error - before.error)
    return max(changes, key=abs, default=None)


def _predicted_error(record: Calibration, standard: Standard) -> IndicationError:
    """What that calibration would have found for a standard that it did not read."""
    line = corrections.line(record, [standard.value])
    uncertainty = math.hypot(line.uncertainty(standard.value), standard.uncertainty) * abs(line.gain)
    return IndicationError(line.offset + (line.gain - 1) * standard.value, uncertainty)


def _judged_again(judge: Judge, result: Result) -> tuple[bool, float | None]:
    """Whether a result still stands under another calibration, and its value there."""
    try:
        judge, raw = judge.recalling(result)
        again = judge.decide(raw)
        value = again.value if again else judge.value(raw)
    except Fault:
        return False, None
    if result.verdict is not Outcome.RECORDED:
        return again is not None and again.verdict is Outcome.ACCEPT, value
    # A result with no limits cannot fail, but a formula or a certificate may rely on its value.
    if value is None or result.value is None:
        return False, value
    return abs(value - result.value) <= 2 * (result.uncertainty or 0.0), value


def suspects(
    journal: Reader, earlier: Calibration, later: Calibration, beat: Callable[[], None] = lambda: None
) -> Iterator[Suspect]:
    """Parts accepted under the earlier calibration whose readings the later one would not accept."""

    @cache
    def judge_under_later(table: int) -> Judge | None:
        record = journal.get(LimitTable, table)
        basis = DecisionInputs.recalled(record.basis, journal)
        if basis.calibration == earlier:
            return judge_for(replace(basis, calibration=later), record)
        if basis.calibrations and basis.calibrations.get(earlier.channel) == earlier:
            return judge_for(replace(basis, calibrations=basis.calibrations | {earlier.channel: later}), record)
        return None

    for verdict in journal.entries(Verdict, earlier.after_verdict):
        if verdict.seq > later.after_verdict:
            return
        beat()
        if verdict.verdict is not Outcome.ACCEPT:
            continue
        for result in verdict.characteristics:
            may_rest_on_it = result.calibration == earlier.seq or result.inputs
            judge = judge_under_later(result.table) if may_rest_on_it else None
            if judge is None:
                continue
            stands, value_now = _judged_again(judge, result)
            if not stands:
                yield Suspect(
                    seq=verdict.seq,
                    time=verdict.time,
                    part=verdict.part,
                    recipe=verdict.recipe,
                    characteristic=result.name,
                    value=result.value,
                    value_now=value_now,
                )
                break


def recent_suspects(journal: Reader, channel: str) -> Iterator[Suspect]:
    """The suspects of the last calibration that found the gauge moved."""
    for record in islice(journal.history(Calibration, channel), _HISTORY):
        if record.moved:
            yield from suspects(journal, journal.get(Calibration, record.since), record)
            return


def _since_the_last_change(journal: Reader, channel: str) -> list[Calibration]:
    """The accepted calibrations since the channel was last changed or trimmed, oldest first."""
    records: list[Calibration] = []
    for record in islice(journal.history(Calibration, channel), _HISTORY):
        if not record.accepted:
            continue
        if records and (record.fingerprint, record.knobs) != (records[0].fingerprint, records[0].knobs):
            break
        records.append(record)
    return records[::-1]


def drift(journal: Reader, channel: str, budget: float) -> DriftRate:
    """The drift at the standard where it is worst."""
    records = _since_the_last_change(journal, channel)
    known = DriftRate(channel=channel, calibrations=len(records), budget=budget, rate=None, every=None)
    if len({record.time for record in records}) < 3:
        return known
    hours = [(seconds_at(record.time) - seconds_at(records[0].time)) / 3600 for record in records]
    errors = [errors_at_standards(record) for record in records]
    gain = abs(records[-1].gain or 1)
    drifts = {
        name: estimate_drift(hours, [one[name].error / gain for one in errors], latest.uncertainty / gain)
        for name, latest in errors[-1].items()
    }
    standard = min(drifts, key=lambda name: drifts[name].interval(budget))
    worst = drifts[standard]
    span = max(hours) - min(hours)
    # A history says little about a time longer than itself, and nothing if it shows only its own noise.
    can_advise = worst.is_significant or worst.interval(budget) >= span >= 1
    return replace(
        known,
        unit=records[-1].unit,
        hours=span,
        standard=standard,
        rate=worst.rate,
        rate_uncertainty=worst.rate_uncertainty,
        wander=math.sqrt(worst.wander),
        every=3600 * min(worst.interval(budget), span) if can_advise else None,
    )
