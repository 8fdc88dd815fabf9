"""The term `stability`, learnt from a channel's calibrations, and what to do where it limits the station."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from statistics import fmean

from msgspec.structs import replace

from gaugeline.calibration.drift import comparable, errors_at_standards
from gaugeline.common.clock import seconds_at
from gaugeline.judging import corrections
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.metrology.stability import ErrorChange, wander
from gaugeline.records.alarms import Alarm, AlarmKind, raised
from gaugeline.records.calibration import Calibration
from gaugeline.records.reader import Reader
from gaugeline.stationfile.common import Every
from gaugeline.stationfile.model import StationFile

_HISTORY = 25
_ALARMS_SEARCHED = 200


@dataclass(frozen=True)
class CalibrationStep:
    """How far a channel moved from one calibration to the next."""

    channel: str
    to: int
    """The `seq` of the later calibration."""
    size: float
    unit: str

    def alarm(self) -> Alarm:
        message = (
            f"{self.channel} moved by {self.size:.2g} {self.unit} at calibration {self.to}. A gauge that moves so far "
            "can accept no part. Check the standards, and find the cause. If it will not happen again, clear the alarm "
            "to confirm that"
        )
        return replace(raised(AlarmKind.JUMP, self.channel, message), step_to=self.to)


@dataclass(frozen=True)
class Stability:
    """How far a channel may move between two calibrations."""

    uncertainty: float = 0.0
    interval: Every | None = None
    """The interval that it holds for: the one in force, or else the mean of those seen."""
    unexpected_step: float | None = None
    """The size of the latest step, if that step alone sets the uncertainty."""
    largest_step: CalibrationStep | None = None


class Stabilities:
    """Gives the stability of each channel that it is called with, and then advice about them."""

    def __init__(self, journal: Reader | None, file: StationFile, without: CalibrationStep | None = None) -> None:
        """`without` is left out, as if a person had confirmed it."""
        self._without = without
        self._journal = journal
        self._file = file
        self._found: dict[str, Stability] = {}

    def __call__(self, channel: str, near: list[float]) -> float:
        self._found[channel] = learnt(self._journal, self._file, channel, near, self._without)
        return self._found[channel].uncertainty

    def largest_steps(self) -> list[CalibrationStep]:
        return [found.largest_step for found in self._found.values() if found.largest_step]

    def advice(self, basis: DecisionInputs) -> str | None:
        """What to do, if a stability is the largest term of the uncertainty."""
        terms = sorted(basis.last_terms().items(), key=lambda term: term[1], reverse=True)
        if len(terms) < 2 or terms[0][1] == 0:
            return None
        (largest_name, largest), (_, second) = terms[:2]
        for channel, found in self._found.items():
            if largest_name != ("stability" if channel == basis.channel else f"stability of {channel}"):
                continue
            if found.unexpected_step:
                return (
                    f"{channel} moved by {found.unexpected_step:.2g} between its last two calibrations, which limits "
                    f"the station; look for the cause, then calibrate it again"
                )
            if found.interval:
                # A random walk is no guide to an interval that is over a hundred times shorter.
                cure = found.interval.times(max((second / largest) ** 2, 0.01))
                return (
                    f"{channel} wanders between calibrations, which limits the station; calibrate it more often: "
                    f"every = {cure}"
                )
        return None


def _standards_used(record: Calibration) -> list[tuple[str, str | float]]:
    return [(standard.name, standard.value_from or standard.value) for standard in record.standards]


def _pairs(journal: Reader, file: StationFile, channel: str) -> Iterator[tuple[Calibration, Calibration]]:
    """The recent calibrations between which the gauge was free to wander, in pairs, oldest first."""
    recent = islice(journal.history(Calibration, channel), _HISTORY)
    records = [record for record in recent if record.setup in (None, file.setup(channel))]
    instrument = next((record.identity for record in records if record.accepted), None)
    last_accepted: Calibration | None = None
    last_jump: Calibration | None = None
    for later in reversed(records):
        if later.identity not in (None, instrument):
            continue
        if later.accepted:
            # A jump that a person has confirmed is no wander. The step from its refused calibration is.
            earlier = last_jump if later.jump else last_accepted
            if earlier and comparable(earlier, later) and _standards_used(earlier) == _standards_used(later):
                yield earlier, later
            last_accepted = later
        elif later.jump:
            last_jump = later


def _step(earlier: Calibration, later: Calibration, limits: list[float], length: float) -> ErrorChange:
    before = errors_at_standards(earlier)
    after = errors_at_standards(later)
    names = [later.standards[n].name for n in corrections.nearest(later, limits)]
    gain = later.gain or 1
    changes = tuple((after[name].error - before[name].error) / gain for name in names)
    noise_variance = fmean(after[name].uncertainty ** 2 + before[name].uncertainty ** 2 for name in names) / gain**2
    return ErrorChange(changes, noise_variance, length)


def _confirmed_steps(journal: Reader, channel: str) -> set[int]:
    """The calibrations whose step a person has confirmed as a single event."""
    alarms = islice(journal.history(Alarm, channel), _ALARMS_SEARCHED)
    return {alarm.step_to for alarm in alarms if alarm.step_to and alarm.clears(AlarmKind.JUMP) and not alarm.by_itself}


def learnt(
    journal: Reader | None, file: StationFile, channel: str, limits: list[float], without: CalibrationStep | None = None
) -> Stability:
    keys = file.channels[channel].calibration
    if keys is None:
        return Stability()
    pairs = _pairs(journal, file, channel) if journal else []
    steps = []
    durations = []
    sizes = []
    left_out = _confirmed_steps(journal, channel) if journal else set()
    if without:
        left_out.add(without.to)
    for earlier, later in pairs:
        if later.seq in left_out:
            continue
        seconds = max(seconds_at(later.time) - seconds_at(earlier.time), 0.0)
        length = keys.every.used(seconds, later.after_verdict - earlier.after_verdict) if keys.every else 1.0
        steps.append(_step(earlier, later, limits, length))
        durations.append(seconds)
        sizes.append(CalibrationStep(channel, later.seq, steps[-1].mean_square ** 0.5, later.unit))
    interval = keys.every
    if interval is None and durations:
        interval = Every(fmean(durations) or None, None)
    found = wander(steps, keys.stability)
    largest = max(sizes, key=lambda step: step.size, default=None)
    return Stability(found.uncertainty, interval, found.unexpected_step, largest)
