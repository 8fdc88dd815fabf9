"""The counts since the daemon started, and its latest verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gaugeline.records.verdict import Outcome, Verdict

PART_OUTCOMES = (Outcome.ACCEPT, Outcome.REJECT, Outcome.FAULT)
_KEPT = 500


@dataclass(frozen=True)
class Tally:
    """The counts of all parts since the start. Yields and readings leave out the parts that gave a fault."""

    verdicts: Mapping[Outcome, int] = field(default_factory=lambda: dict.fromkeys(PART_OUTCOMES, 0))
    first_attempts: Mapping[Outcome, int] = field(default_factory=lambda: dict.fromkeys(PART_OUTCOMES, 0))
    results: Mapping[Outcome, int] = field(default_factory=lambda: dict.fromkeys(Outcome, 0))
    """Of single characteristics, which may also be `recorded`."""
    faults: Mapping[str, int] = field(default_factory=dict)
    readings: int = 0
    seconds: float = 0.0
    recent: tuple[Verdict, ...] = ()

    def including(self, verdict: Verdict, seconds: float) -> "Tally":
        verdicts = dict(self.verdicts)
        first_attempts = dict(self.first_attempts)
        results = dict(self.results)
        faults = dict(self.faults)
        readings = self.readings
        verdicts[verdict.verdict] += 1
        if verdict.attempt <= 1:
            first_attempts[verdict.verdict] += 1
        for result in verdict.characteristics:
            results[result.verdict] += 1
        if verdict.fault:
            faults[verdict.fault] = faults.get(verdict.fault, 0) + 1
        else:
            readings += verdict.readings
        recent = (*self.recent[1 - _KEPT :], verdict)
        return Tally(verdicts, first_attempts, results, faults, readings, self.seconds + seconds, recent)

    @property
    def count(self) -> int:
        return sum(self.verdicts.values())

    @property
    def last(self) -> Verdict | None:
        return self.recent[-1] if self.recent else None

    def since(self, count: int) -> tuple[Verdict, ...]:
        """The verdicts that came after the first `count`, as far as they are still kept."""
        newer = self.count - count
        return self.recent[-newer:] if newer > 0 else ()

    @property
    def accepted_share(self) -> float | None:
        return _per_judged_part(self.verdicts[Outcome.ACCEPT], self.verdicts)

    @property
    def first_pass_yield(self) -> float | None:
        return _per_judged_part(self.first_attempts[Outcome.ACCEPT], self.first_attempts)

    @property
    def readings_per_part(self) -> float | None:
        return _per_judged_part(self.readings, self.verdicts)


def _per_judged_part(total: int, counts: Mapping[Outcome, int]) -> float | None:
    judged = counts[Outcome.ACCEPT] + counts[Outcome.REJECT]
    return total / judged if judged else None
