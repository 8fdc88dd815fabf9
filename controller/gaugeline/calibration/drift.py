"""What the calibration history shows: drift, and parts that a moved gauge may have passed."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice, takewhile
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
from gaugeline.records.verdict import Outcome, Verdict

_HISTORY = 200


class Suspect(Fields, frozen=True, kw_only=True):
    seq: int
    time: str
    part: str | None
    recipe: str | None
    characteristic: str
    value: float | None
    value_now: float | None


class DriftRate(Fields, frozen=True, kw_only=True):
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


def suspects(
    journal: Reader, earlier: Calibration, later: Calibration, beat: Callable[[], None] = lambda: None
) -> Iterator[Suspect]:
    """Parts accepted under the earlier calibration whose readings the later one would not accept."""

    @cache
    def judge(table: int) -> Judge | None:
        record = journal.get(LimitTable, table)
        basis = DecisionInputs.recalled(record.basis, journal)
        if basis.calibration == earlier:
            return judge_for(replace(basis, calibration=later), record)
        if basis.calibrations and basis.calibrations.get(earlier.channel) == earlier:
            return judge_for(replace(basis, calibrations=basis.calibrations | {earlier.channel: later}), record)
        return None

    verdicts = journal.entries(Verdict, earlier.after_verdict)
    for verdict in takewhile(lambda verdict: verdict.seq <= later.after_verdict, verdicts):
        beat()
        for own in verdict.characteristics if verdict.verdict is Outcome.ACCEPT else ():
            if not (own.calibration == earlier.seq or own.inputs) or not (now := judge(own.table)):
                continue
            try:
                now, raw = now.recalling(own)
                again = now.decide(raw)
                value = again.value if again else now.value(raw)
            except Fault:
                again = value = None
            if again is None or again.verdict is not Outcome.ACCEPT:
                yield Suspect(
                    seq=verdict.seq,
                    time=verdict.time,
                    part=verdict.part,
                    recipe=verdict.recipe,
                    characteristic=own.name,
                    value=own.value,
                    value_now=value,
                )
                break


def recent_suspects(journal: Reader, channel: str) -> Iterator[Suspect]:
    """Those of the last calibration that found the gauge moved."""
    for record in islice(journal.history(Calibration, channel), _HISTORY):
        if record.moved:
            yield from suspects(journal, journal.get(Calibration, record.since), record)
            return


def drift(journal: Reader, channel: str, budget: float) -> DriftRate:
    """The drift at the worst standard since the channel was last changed or trimmed."""
    good = (record for record in islice(journal.history(Calibration, channel), _HISTORY) if record.accepted)
    records = list(good)
    same = [(record.fingerprint, record.knobs) for record in records]
    records = records[: len(list(takewhile(lambda key: key == same[0], same)))][::-1]
    known = DriftRate(channel=channel, calibrations=len(records), budget=budget, rate=None, every=None)
    if len({record.time for record in records}) < 3:
        return known
    hours = [(seconds_at(record.time) - seconds_at(records[0].time)) / 3600 for record in records]
    errors, gain = [errors_at_standards(record) for record in records], abs(records[-1].gain or 1)
    found = {
        name: estimate_drift(hours, [error[name][0] / gain for error in errors], scatter / gain)
        for name, (_, scatter) in errors[-1].items()
    }
    standard = min(found, key=lambda name: found[name].interval(budget))
    worst, span = found[standard], max(hours) - min(hours)
    # A history says little about a time longer than itself, and nothing if all that it shows is its own noise.
    interval, shown = min(worst.interval(budget), span), worst.is_significant or worst.interval(budget) >= span >= 1
    return replace(
        known,
        unit=records[-1].unit,
        hours=span,
        standard=standard,
        rate=worst.rate,
        rate_uncertainty=worst.rate_uncertainty,
        wander=math.sqrt(worst.wander),
        every=3600 * interval if shown else None,
    )
