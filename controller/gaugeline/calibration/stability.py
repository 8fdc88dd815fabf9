"""The term `stability`, learnt from a channel's calibrations, and what to do where it limits the station."""

from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import fmean

from gaugeline.calibration.drift import comparable, errors_at_standards
from gaugeline.common.clock import seconds_at
from gaugeline.judging import corrections
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.metrology.stability import Step, wander
from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Reader
from gaugeline.stationfile.common import Every
from gaugeline.stationfile.model import StationFile

_HISTORY = 25


@dataclass(frozen=True)
class Stability:
    uncertainty: float = 0.0
    interval: Every | None = None
    """That it holds for: the one in force, or else the mean of those seen."""


class Stabilities:
    """Learns each channel's when it is asked for, and remembers enough to give advice."""

    def __init__(self, journal: Reader | None, file: StationFile) -> None:
        self._journal, self._file, self._found = journal, file, dict[str, Stability]()

    def __call__(self, channel: str, near: list[float]) -> float:
        self._found[channel] = learnt(self._journal, self._file, channel, near)
        return self._found[channel].uncertainty

    def advice(self, basis: DecisionInputs) -> str | None:
        """If a stability is the largest of the terms, the interval at which it would no longer be."""
        terms = sorted(basis.last_terms().items(), key=lambda term: -term[1])
        for channel, found in self._found.items() if len(terms) > 1 else ():
            own = "stability" if channel == basis.channel else f"stability of {channel}"
            if found.interval and terms[0][0] == own and terms[0][1]:
                # Beyond a hundredfold, a random walk is no guide.
                cure = found.interval.times(max((terms[1][1] / terms[0][1]) ** 2, 0.01))
                return (
                    f"{channel} wanders between calibrations, which limits the station; calibrate it more often: "
                    f"every = {cure}"
                )
        return None


def _what_was_read(record: Calibration) -> object:
    return [(standard.name, standard.value_from or standard.value) for standard in record.standards]


def learnt(journal: Reader | None, file: StationFile, channel: str, limits: list[float]) -> Stability:
    keys = file.channels[channel].calibration
    if keys is None:
        return Stability()
    history = islice(journal.history(Calibration, channel), _HISTORY) if journal else ()
    records = [record for record in history if record.accepted and record.setup in (None, file.setup(channel))][::-1]
    # Those of an instrument that has been replaced say nothing about this one.
    records = [record for record in records if record.identity in (None, records[-1].identity)]
    steps, spans = [], []
    for earlier, later in pairwise(records):
        if comparable(earlier, later) and _what_was_read(earlier) == _what_was_read(later) and not later.jump:
            before, after = errors_at_standards(earlier), errors_at_standards(later)
            near = [later.standards[n].name for n in corrections.nearest(later, limits)]
            square = fmean((after[name][0] - before[name][0]) ** 2 for name in near)
            noise = fmean(after[name][1] ** 2 + before[name][1] ** 2 for name in near)
            spans.append(
                (
                    max(seconds_at(later.time) - seconds_at(earlier.time), 0.0),
                    later.after_verdict - earlier.after_verdict,
                )
            )
            scale = (later.gain or 1) ** 2
            steps.append(Step(square / scale, noise / scale, keys.every.used(*spans[-1]) if keys.every else 1.0))
    seen = Every(fmean(seconds for seconds, _ in spans) or None, None) if spans else None
    return Stability(wander(steps, keys.stability), keys.every or seen)
