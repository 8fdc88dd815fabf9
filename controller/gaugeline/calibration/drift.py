"""What the calibration history shows: drift, and parts that a moved gauge may have passed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from gaugeline.calibration.instruments import exchange
from gaugeline.common.clock import seconds_at
from gaugeline.judging import corrections
from gaugeline.judging.judge import Judge, judge_for, recorded_judges
from gaugeline.judging.part import judge_part, recorded_sources
from gaugeline.judging.series import ReadingSeries
from gaugeline.metrology.drift import estimate_drift
from gaugeline.records.calibration import Calibration, Standard
from gaugeline.records.entry import Fields
from gaugeline.records.reader import Reader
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
        and not exchange(earlier.serials, later.serials)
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


def _first_that_fails(verdict: Verdict, judges: Sequence[Judge]) -> tuple[Result, float | None] | None:
    """The first result that does not stand under these judges, and its value there."""
    results = verdict.characteristics
    readings = {
        result.name: ReadingSeries.recalled(judge, result, to_the_end=True)
        for result, judge in zip(results, judges, strict=True)
    }
    now = {result.name: result for result in judge_part(readings, recorded_sources(verdict)).results}
    for result in results:
        again = now.get(result.name)
        if again is None:
            series = readings[result.name]
            return result, series.judge.value(series.raw)
        if again.verdict is not result.verdict:
            return result, again.value
        # A result with no limits cannot fail, but a later test or a certificate may rely on its value.
        change = abs((again.value or 0.0) - (result.value or 0.0))
        if result.verdict is Outcome.RECORDED and change > 2 * (result.uncertainty or 0.0):
            return result, again.value
    return None


def suspects(
    journal: Reader, earlier: Calibration, later: Calibration, beat: Callable[[], None] = lambda: None
) -> Iterator[Suspect]:
    """Parts accepted under the earlier calibration whose readings the later one would not accept."""
    recorded = recorded_judges(journal)

    @cache
    def under_later(table: int) -> Judge | None:
        record, judge = recorded(table)
        basis = judge.basis
        if basis.calibration == earlier:
            return judge_for(replace(basis, calibration=later), record)
        if basis.calibrations and basis.calibrations.get(earlier.channel) == earlier:
            return judge_for(replace(basis, calibrations=basis.calibrations | {earlier.channel: later}), record)
        return None

    for verdict in journal.entries(Verdict, earlier.after_verdict):
        if verdict.seq > later.after_verdict:
            return
        beat()
        tables = [result.table for result in verdict.characteristics]
        if verdict.verdict is not Outcome.ACCEPT or not any(map(under_later, tables)):
            continue
        failed = _first_that_fails(verdict, [under_later(table) or recorded(table)[1] for table in tables])
        if failed:
            result, value_now = failed
            yield Suspect(
                seq=verdict.seq,
                time=verdict.time,
                part=verdict.part,
                recipe=verdict.recipe,
                characteristic=result.name,
                value=result.value,
                value_now=value_now,
            )


def move_since(journal: Reader, result: Result) -> float:
    """How far the calibration after this result found its gauge to have moved."""
    record = journal.get(Calibration, result.calibration) if result.calibration else None
    while record := record and journal.next_after(record):
        if record.accepted:
            return (record.moved or 0.0) / abs(record.gain or 1)
    return 0.0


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
