"""Each channel's calibration: whether it holds, and how a new one is made."""

import dataclasses
import math
from collections.abc import Callable
from datetime import date
from functools import cache, lru_cache

from msgspec.structs import replace

from gaugeline.bench.channel import Channel
from gaugeline.bench.prompts import Procedure, with_prompts_after
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.calibration import drift
from gaugeline.calibration.ages import Age
from gaugeline.calibration.instruments import (
    exchange,
    instruments_of_recipe,
    serial_numbers,
    serials_then,
)
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import placings, prompts_for, read_standards
from gaugeline.calibration.validity import certificates_behind, certificates_of, day_of, lapsed_by, lapsing
from gaugeline.common.errors import UsageError
from gaugeline.judging import corrections
from gaugeline.judging.derivation import lacks_noise
from gaugeline.judging.inputs import gauge_of_channel, uncertainty_of
from gaugeline.metrology.correction import Correction, Implausible, Offset
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.calibration import Calibration
from gaugeline.records.doubt import runs_of
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.records.part_ids import part_key
from gaugeline.records.restore import Restore
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.channels import StandardKeys

_RENEW = "have it calibrated, and edit valid_until"


class CalibrationStatus(Fields, frozen=True, kw_only=True):
    """The state of a channel's calibration, as the page and the API show it."""

    channel: str
    seq: int | None
    age: int | None
    every: float | None
    parts: int | None
    every_parts: int | None
    problem: str | None
    needs_operator: bool


class Calibrations:
    """Keeps the calibration in force for each channel, and makes new ones."""

    def __init__(self, rig: Rig, recipe: Callable[[], str | None]) -> None:
        self._rig = rig
        self._recipe = recipe
        self.keys = {name: keys.calibration for name, keys in rig.file.channels.items() if keys.calibration}
        self._inputs = {
            name: [one for one in rig.file.dependencies([name])[:-1] if one in self.keys] for name in self.keys
        }
        self._fingerprints = {name: rig.file.fingerprint(name) for name in self.keys}
        self._exchanged: dict[str, str | None] = {}
        """By channel, which instrument has been exchanged since its calibration."""
        self._certificates = {name: certificates_behind(rig.file, name, self.references(name)) for name in self.keys}
        self._certificates_of_recipe = cache(
            lambda recipe: certificates_of(rig.file, instruments_of_recipe(rig.file, recipe))
        )
        self._lapsing_on = lru_cache(maxsize=1)(lambda day: lapsing(rig.file, rig.clock))
        self.records: dict[str, Calibration] = {}
        self._ages: dict[str, Age] = {}
        self._restore = rig.journal.latest(Restore, Restore.KEY)
        for name in self.keys:
            record = rig.journal.in_force(Calibration, name)
            if record:
                self.records[name] = record
                self._ages[name] = Age(rig.clock, (record, rig.journal))
                serials = serial_numbers(rig.file, rig.channels[name].instruments)
                self._exchanged[name] = exchange(serials_then(rig.journal, record, serials), serials)

    def require_instruments_in_date(self, recipe: str) -> None:
        certificates = self._certificates_of_recipe(recipe)
        if certificates and (lapsed := lapsed_by(certificates, day_of(self._rig.clock))):
            raise Fault(Code.CALIBRATION, f"{lapsed[0]}; {_RENEW}")

    def needs_operator(self, channel: str) -> bool:
        return self.keys[channel].needs_operator or self._rig.channels[channel].needs_operator

    def age(self, channel: str) -> float | None:
        return self._ages[channel].seconds() if channel in self._ages else None

    def problem(self, channel: str) -> str | None:
        """Why the channel cannot give a verdict now."""
        if channel not in self.keys:
            return None
        record = self.records.get(channel)
        age = self.age(channel)
        if record is None and self._restore:
            return f"{channel} is not calibrated since the journal was {self._restore.cause}"
        if record is None:
            return f"{channel} is not calibrated"
        if not record.accepted:
            return f"the calibration of {channel} was refused: {record.reason}"
        return self._change_since(record) or self._expiry(record, age)

    def _change_since(self, record: Calibration) -> str | None:
        """What has changed that the calibration relies on."""
        channel = record.channel
        if record.fingerprint != self._fingerprints[channel]:
            return f"the settings of {channel} have changed since its calibration"
        if record.rests_on is not None and record.rests_on != self._rests_on(channel):
            return f"a constant of {channel}, or the calibration of an input, has changed since its calibration"
        if any(map(self.problem, self._inputs[channel])):
            return f"{channel} rests on a channel that needs calibrating"
        knobs = self._rig.channels[channel].knobs
        if knobs and knobs.values and not knobs.to_restore and knobs.values != record.knobs:
            return f"the gain or offset in the instrument of {channel} has changed since its calibration"
        identity = self._rig.channels[channel].identity
        if record.identity and identity not in (None, record.identity):
            return f"{channel} was calibrated on the instrument {record.identity!a}, but now {identity!a} answers"
        exchanged = self._exchanged.get(channel)
        return f"{channel} was calibrated on another instrument: {exchanged}" if exchanged else None

    def _expiry(self, record: Calibration, age: float | None) -> str | None:
        channel = record.channel
        lapsed = lapsed_by(self._certificates[channel], date.fromisoformat(record.time[:10]))
        if lapsed:
            return f"{channel} was calibrated too late: {lapsed[0]}"
        every = self.keys[channel].every
        if every is None:
            return None
        if every.seconds and age is None:
            return f"the age of the calibration of {channel} is unknown: {self._ages[channel].why_unknown()}"
        if every.used(age or 0.0, self._parts_since(record)) >= 1:
            return f"the calibration of {channel} has expired after {' or '.join(every.words())}"
        return None

    def _parts_since(self, record: Calibration) -> int:
        return self._rig.journal.count(Verdict) - record.after_verdict

    def _rests_on(self, channel: str) -> dict[str, float]:
        inputs = {name: self.records[name].seq for name in self._inputs[channel] if name in self.records}
        return self._rig.file.constants(channel, self._recipe()) | inputs

    def standards(self, channel: str) -> list[StandardKeys]:
        return self.keys[channel].standards if channel in self.keys else []

    def references(self, channel: str) -> list[str]:
        """The channels that must be calibrated before this one."""
        standards = self.standards(channel)
        return list(dict.fromkeys([*self._inputs.get(channel, ()), *(s.value_from for s in standards if s.value_from)]))

    def in_batches(self, channels: list[str]) -> list[list[str]]:
        """Channels that share a standard go into one batch, but each comes after its references."""
        batches: list[list[str]] = []
        for name in channels:
            references = set(self.references(name))
            first_allowed = max((n + 1 for n, batch in enumerate(batches) if references & set(batch)), default=0)
            for batch in batches[first_allowed:]:
                if self._count_placings([*batch, name]) < self._count_placings(batch) + self._count_placings([name]):
                    batch.append(name)
                    break
            else:
                batches.append([name])
        return batches

    def _count_placings(self, names: list[str]) -> int:
        return len(placings(self._wanted(names)))

    def _wanted(self, names: list[str]) -> dict[Channel, list[StandardKeys]]:
        return {self._rig.channels[name]: self.keys[name].standards for name in names}

    def reference(self, channel: str) -> Correction:
        """The correction of a channel that gives another channel's standards their values."""
        problem = self.problem(channel)
        if problem:
            raise Fault(Code.CALIBRATION, f"{problem}; calibrate that reference first")
        return corrections.correction(self.records[channel], []) if channel in self.keys else Offset()

    def calibrate_all(self, channels: list[str]) -> Procedure[list[Calibration]]:
        """Calibrates these channels, each after those of its references that need a calibration."""
        if not channels:
            raise UsageError("no channel here has standards; add a [channels.NAME.calibration] table")
        for name in channels:
            if self._rig.file.require("channel", name) not in self.keys:
                raise UsageError(f"channel {name} has no standards; add a [channels.{name}.calibration] table")
        references = [r for name in channels for r in self.references(name) if r in channels or self.problem(r)]
        batches = self.in_batches(list(dict.fromkeys([*references, *channels])))
        records: list[Calibration] = []
        prompts = [prompts_for(placings(self._wanted(batch))) for batch in batches]
        for n, batch in enumerate(batches, 1):
            records += yield from with_prompts_after(self.calibrate(batch), sum(prompts[n:]))
        return records

    def calibrate(self, names: list[str]) -> Procedure[list[Calibration]]:
        """Read the standards and journal the results, accepted or refused."""
        wanted = self._wanted(names)
        try:
            for channel in wanted:
                channel.prepare()
            identities = [channel.identity for channel in wanted]
            measured = yield from read_standards(self._rig, wanted, self.reference)
            found = [
                (self._completed(replace(record, identity=identity), channel), channel.tare())
                for channel, record, identity in zip(wanted, measured, identities, strict=True)
            ]
        except Implausible as error:
            raise Fault(Code.CALIBRATION, f"calibrating {', '.join(names)}: its reference: {error}") from None
        except Fault as fault:
            raise fault.during(f"calibrating {', '.join(names)}") from None
        return [self._judged(record, tare) for record, tare in found]

    def _completed(self, record: Calibration, channel: Channel) -> Calibration:
        if isinstance(channel, DerivedChannel):
            gauge = channel.derived().gauge({})
            noise = None if lacks_noise(self._rig.file, channel.name) else gauge.noise
            record = replace(record, noise=noise, resolution=gauge.resolution, rests_on=self._rests_on(channel.name))
        knobs = channel.knobs.read() if channel.knobs else None
        serials = serial_numbers(self._rig.file, channel.instruments) or None
        return replace(record, knobs=knobs, serials=serials, after_verdict=self._rig.journal.count(Verdict))

    def _judged(self, record: Calibration, tare: float | None) -> Calibration:
        """Accepts or refuses a new calibration, and puts it in force."""
        keys = self.keys[record.channel]
        recipe = self._recipe()
        try:
            lapsed = lapsed_by(self._certificates[record.channel], day_of(self._rig.clock))
            if lapsed:
                raise Implausible(f"{lapsed[0]}; {_RENEW}")
            if tare:
                raise Implausible(f"a tare of {tare:g} is set in the balance, which this would cancel; clear the tare")
            corrections.check_plausible(record, keys.max_gain_error)
            record = corrections.summarised(record, self._rig.file.limits_of(record.channel, recipe))
        except Implausible as error:
            record = replace(record, accepted=False, reason=str(error))
        if record.accepted:
            record = self._against_the_last(record, recipe)
        return self._adopt(record.channel, record)

    def _against_the_last(self, record: Calibration, recipe: str | None) -> Calibration:
        """Adds how far the gauge has moved, and refuses the calibration if that is too far to believe."""
        rig = self._rig
        last_good = next((old for old in rig.journal.history(Calibration, record.channel) if old.accepted), None)
        moved = drift.movement(last_good, record) if last_good else None
        if not (last_good and moved):
            return record
        suspects = [suspect.seq for suspect in drift.suspects(rig.journal, last_good, record, rig.pool.beat)]
        record = replace(
            record, moved=moved, since=last_good.seq, suspects=len(suspects), suspect_verdicts=runs_of(suspects) or None
        )
        largest = self._largest_step(record, recipe)
        if abs(moved) <= largest:
            return record
        if self._is_confirmed_jump(record, largest):
            return replace(record, jump=True)
        reason = (
            f"it is {moved:+.3g} {record.unit} from calibration {last_good.seq}, as a wrong standard would be; "
            "check the standards, and if they are right, clear the alarm to confirm it"
        )
        return replace(record, jump=True, accepted=False, reason=reason)

    def _is_confirmed_jump(self, record: Calibration, largest: float) -> bool:
        """Whether it agrees with a calibration that was refused as a jump, whose alarm a person has cleared."""
        refused = self.records.get(record.channel)
        if refused is None or refused.accepted or not refused.jump:
            return False
        if self._rig.alarms.message(AlarmKind.JUMP, record.channel):
            return False
        return abs(drift.movement(refused, record) or 0) <= largest

    def _largest_step(self, record: Calibration, recipe: str | None) -> float:
        """The largest change of the indication that is believed: the tolerance's width, or 20 u with one limit."""
        file = self._rig.file
        gain = abs(record.gain or 1)
        limits = file.limits_of(record.channel, recipe) or self._limits_of_a_formula_over(record, recipe)
        if not limits:
            return math.inf
        if len(limits) == 2:
            return gain * (limits[1] - limits[0])
        gauge = dataclasses.replace(gauge_of_channel(file, record.channel), noise=record.noise or 0.0)
        u = uncertainty_of(gauge, corrections.line(record, limits), limits).combined(1, limits[0])
        return 20 * gain * u if u else math.inf

    def _limits_of_a_formula_over(self, record: Calibration, recipe: str | None) -> list[float]:
        """An input has no limits of its own, so it takes those of a formula in the same unit."""
        file = self._rig.file
        for name, keys in file.channels.items():
            if record.channel in file.inputs(name) and keys.unit == record.unit:
                limits = file.limits_of(name, recipe)
                if len(limits) == 2:
                    return limits
        return []

    def _adopt(self, name: str, record: Calibration) -> Calibration:
        rig = self._rig
        # If the journal fails here, the earlier calibration must not stay in force.
        self.records.pop(name, None)
        self._exchanged.pop(name, None)
        # The alarm comes first, since a refused jump without it would count as confirmed.
        refusal = None
        if not record.accepted:
            refusal = AlarmKind.JUMP if record.jump else AlarmKind.CALIBRATION
            rig.alarms.raise_alarm(
                refusal, name, f"the calibration of {name} was refused: {record.reason}. Then calibrate again"
            )
        record = rig.journal.append(record)
        self.records[name] = record
        self._ages[name] = Age(rig.clock)
        for kind in {AlarmKind.CALIBRATION, AlarmKind.JUMP} - {refusal}:
            rig.alarms.end(kind, name)
        if record.suspects:
            verdicts = (
                rig.journal.get(Verdict, seq)
                for first, last in record.suspect_verdicts or ()
                for seq in range(first, last + 1)
            )
            parts = len({part_key(verdict.part, verdict.seq) for verdict in verdicts})
            message = (
                f"{name} moved by {record.moved:.3g} {record.unit} since calibration {record.since}, and "
                f"{parts} of the accepted parts might now fail; list them with `gaugeline drift`"
            )
            rig.alarms.raise_alarm(AlarmKind.MOVED, name, message)
        return record

    def lapsing(self) -> list[str]:
        """The instruments and standards whose certificates end within 30 days."""
        return list(self._lapsing_on(day_of(self._rig.clock)))

    def status(self, channel: str) -> CalibrationStatus:
        record = self.records.get(channel)
        age = self.age(channel)
        every = self.keys[channel].every
        return CalibrationStatus(
            channel=channel,
            seq=record.seq if record else None,
            age=None if age is None else math.floor(age),
            every=every.seconds if every else None,
            parts=self._parts_since(record) if record else None,
            every_parts=every.parts if every else None,
            problem=self.problem(channel),
            needs_operator=self.needs_operator(channel),
        )
