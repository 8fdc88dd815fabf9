"""Each channel's calibration: whether it holds, and how a new one is made."""

import dataclasses
import math
from collections.abc import Callable
from datetime import date

from msgspec.structs import replace

from gaugeline.bench.channel import Channel
from gaugeline.bench.prompts import Procedure, with_prompts_after
from gaugeline.bench.wiring import DerivedChannel
from gaugeline.calibration import drift
from gaugeline.calibration.ages import Age
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.standards import placings, prompts_for, read_standards
from gaugeline.common.clock import stamp
from gaugeline.common.errors import UsageError
from gaugeline.judging import corrections
from gaugeline.judging.derivation import lacks_noise
from gaugeline.judging.inputs import gauge_of, uncertainty_of
from gaugeline.metrology.correction import Correction, Implausible, Offset
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.calibration import Calibration
from gaugeline.records.entry import Fields
from gaugeline.records.fault import Code, Fault
from gaugeline.records.restore import Restore
from gaugeline.records.verdict import Verdict
from gaugeline.stationfile.channels import StandardKeys


class CalibrationStatus(Fields, frozen=True, kw_only=True):
    channel: str
    seq: int | None
    age: int | None
    every: float | None
    parts: int | None
    every_parts: int | None
    problem: str | None
    needs_operator: bool


class Calibrations:
    def __init__(self, rig: Rig, recipe: Callable[[], str | None]) -> None:
        self._rig, self._recipe = rig, recipe
        self.keys = {name: keys.calibration for name, keys in rig.file.channels.items() if keys.calibration}
        self._inputs = {
            name: [one for one in rig.file.dependencies([name])[:-1] if one in self.keys] for name in self.keys
        }
        self._fingerprints = {name: rig.file.fingerprint(name) for name in self.keys}
        self.records: dict[str, Calibration] = {}
        self._ages: dict[str, Age] = {}
        self._restore = rig.journal.latest(Restore, "journal")
        for name in self.keys:
            if record := rig.journal.in_force(Calibration, name):
                self.records[name], self._ages[name] = record, Age(rig.clock, (record, rig.journal))

    def needs_operator(self, channel: str) -> bool:
        return self.keys[channel].needs_operator or self._rig.channels[channel].by_hand

    def age(self, channel: str) -> float | None:
        return self._ages[channel].seconds() if channel in self._ages else None

    def problem(self, channel: str) -> str | None:
        """Why the channel cannot give a verdict now."""
        if channel not in self.keys:
            return None
        record, every, age = self.records.get(channel), self.keys[channel].every, self.age(channel)
        knobs = self._rig.channels[channel].knobs
        if record is None:
            return f"{channel} is not calibrated" + (
                f" since the journal was {self._restore.cause}" if self._restore else ""
            )
        if not record.accepted:
            return f"the calibration of {channel} was refused: {record.reason}"
        if record.fingerprint != self._fingerprints[channel]:
            return f"the settings of {channel} have changed since its calibration"
        if record.rests_on is not None and record.rests_on != self._rests_on(channel):
            return f"a constant of {channel}, or the calibration of an input, has changed since its calibration"
        if any(map(self.problem, self._inputs[channel])):
            return f"{channel} rests on a channel that needs calibrating"
        if knobs and knobs.values and not knobs.to_restore and knobs.values != record.knobs:
            return f"the gain or offset in the instrument of {channel} has changed since its calibration"
        if record.identity and (found := self._rig.channels[channel].identity) not in (None, record.identity):
            return f"{channel} was calibrated on the instrument {record.identity!a}, but now {found!a} answers"
        if lapsed := self.keys[channel].expired(date.fromisoformat(record.time[:10])):
            return f"{channel} was calibrated too late: {lapsed}"
        if every and every.seconds and age is None:
            return f"the age of the calibration of {channel} is unknown: {self._ages[channel].doubt()}"
        if every and every.used(age or 0.0, self._rig.journal.count(Verdict) - record.after_verdict) >= 1:
            return f"the calibration of {channel} has expired after {' or '.join(every.words())}"
        return None

    def _rests_on(self, channel: str) -> dict[str, float]:
        inputs = {name: self.records[name].seq for name in self._inputs[channel] if name in self.records}
        return self._rig.file.constants(channel, self._recipe()) | inputs

    def references(self, channel: str) -> list[str]:
        """The channels that must be calibrated before this one."""
        standards = self.keys[channel].standards if channel in self.keys else []
        return list(dict.fromkeys([*self._inputs.get(channel, ()), *(s.value_from for s in standards if s.value_from)]))

    def in_batches(self, channels: list[str]) -> list[list[str]]:
        """Those that share a standard go together, but each after its references."""
        batches: list[list[str]] = []
        for name in channels:
            waits_for = max((n for n, batch in enumerate(batches) if {*batch} & {*self.references(name)}), default=-1)
            alone = len(placings(self._wanted([name])))
            sharing = (
                batch
                for batch in batches[waits_for + 1 :]
                if len(placings(self._wanted([*batch, name]))) < len(placings(self._wanted(batch))) + alone
            )
            if (batch := next(sharing, None)) is None:
                batches.append(batch := [])
            batch.append(name)
        return batches

    def _wanted(self, names: list[str]) -> dict[Channel, list[StandardKeys]]:
        return {self._rig.channels[name]: self.keys[name].standards for name in names}

    def reference(self, channel: str) -> Correction:
        if problem := self.problem(channel):
            raise Fault(Code.CALIBRATION, f"{problem}; calibrate that reference first")
        return corrections.correction(self.records[channel], []) if channel in self.keys else Offset()

    def calibrate_all(self, channels: list[str]) -> Procedure[list[Calibration]]:
        """These channels, each after those of its references that need it."""
        if not channels:
            raise UsageError("no channel here has standards; add a [channels.NAME.calibration] table")
        for name in channels:
            if self._rig.file.require("channel", name) not in self.keys:
                raise UsageError(f"channel {name} has no standards; add a [channels.{name}.calibration] table")
        references = [r for name in channels for r in self.references(name) if r in channels or self.problem(r)]
        batches, records = self.in_batches(list(dict.fromkeys([*references, *channels]))), list[Calibration]()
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
            gauge, known = channel.derived().gauge({}), not lacks_noise(self._rig.file, channel.name)
            record = replace(record, noise=gauge.noise if known else None, resolution=gauge.resolution)
            record = replace(record, rests_on=self._rests_on(channel.name))
        knobs = channel.knobs.read() if channel.knobs else None
        return replace(record, knobs=knobs, after_verdict=self._rig.journal.count(Verdict))

    def _judged(self, record: Calibration, tare: float | None) -> Calibration:
        rig, name, keys, recipe = self._rig, record.channel, self.keys[record.channel], self._recipe()
        try:
            if lapsed := keys.expired(date.fromisoformat(stamp(rig.clock.wall())[:10])):
                raise Implausible(f"{lapsed}; have it calibrated, and edit valid_until")
            if tare:
                raise Implausible(f"a tare of {tare:g} is set in the balance, which this would cancel; clear the tare")
            corrections.check_plausible(record, keys.max_gain_error)
            record = corrections.summarised(record, rig.file.limits_of(name, recipe))
        except Implausible as error:
            record = replace(record, accepted=False, reason=str(error))
        return self._adopt(name, self._against_the_last(record, recipe) if record.accepted else record)

    def _against_the_last(self, record: Calibration, recipe: str | None) -> Calibration:
        """With how far the gauge has moved, and refused if that is too far to believe."""
        rig, name = self._rig, record.channel
        last_good = next((old for old in rig.journal.history(Calibration, name) if old.accepted), None)
        if not (last_good and (moved := drift.movement(last_good, record))):
            return record
        found = drift.suspects(rig.journal, last_good, record, rig.pool.beat)
        record = replace(record, moved=moved, since=last_good.seq, suspects=sum(1 for _ in found))
        most, refused = self._largest_step(record, recipe), self.records.get(name)
        if abs(moved) <= most:
            return record
        confirmed = refused and refused.jump and not refused.accepted and not rig.alarms.message(AlarmKind.JUMP, name)
        if confirmed and refused and abs(drift.movement(refused, record) or 0) <= most:
            return replace(record, jump=True)
        reason = (
            f"it is {moved:+.3g} {record.unit} from calibration {last_good.seq}, as a wrong standard would be; "
            "check the standards, and if they are right, clear the alarm to confirm it"
        )
        return replace(record, jump=True, accepted=False, reason=reason)

    def _largest_step(self, record: Calibration, recipe: str | None) -> float:
        """In the indication: the tolerance's width, or with one limit 20 u."""
        file, gain = self._rig.file, abs(record.gain or 1)
        limits = file.limits_of(record.channel, recipe)
        if len(limits) != 1:
            # An input has no limits of its own, and may take those of a formula that adds it in.
            widths = (
                file.limits_of(name, recipe)
                for name in file.channels
                if record.channel in file.inputs(name) and file.channels[name].unit == record.unit
            )
            limits = limits or next((found for found in widths if len(found) == 2), [])
            return gain * (limits[1] - limits[0]) if limits else math.inf
        gauge = dataclasses.replace(gauge_of(file.channels[record.channel]), noise=record.noise or 0.0)
        u = uncertainty_of(gauge, corrections.line(record, limits), limits).combined(1, limits[0])
        return 20 * gain * u or math.inf

    def _adopt(self, name: str, record: Calibration) -> Calibration:
        rig = self._rig
        # If the journal fails here, the earlier calibration must not stay in force.
        self.records.pop(name, None)
        # The alarm comes first, since a refused jump without it would count as confirmed.
        refusal = None if record.accepted else AlarmKind.JUMP if record.jump else AlarmKind.CALIBRATION
        if refusal:
            rig.alarms.raise_alarm(
                refusal, name, f"the calibration of {name} was refused: {record.reason}. Then calibrate again"
            )
        self.records[name] = record = rig.journal.append(record)
        self._ages[name] = Age(rig.clock)
        for kind in {AlarmKind.CALIBRATION, AlarmKind.JUMP} - {refusal}:
            rig.alarms.end(kind, name)
        if record.suspects:
            message = (
                f"{name} moved by {record.moved:.3g} {record.unit} since calibration {record.since}, and "
                f"{record.suspects} of the accepted parts might now fail; list them with `gaugeline drift`"
            )
            rig.alarms.raise_alarm(AlarmKind.MOVED, name, message)
        return record

    def lapsing(self) -> list[str]:
        """The standards that have under a month left."""
        soon = date.fromisoformat(stamp(self._rig.clock.wall() + 30 * 86_400)[:10])
        return [f"{name}: {lapse}" for name, keys in self.keys.items() if (lapse := keys.expired(soon))]

    def status(self, channel: str) -> CalibrationStatus:
        age, every = self.age(channel), self.keys[channel].every
        return CalibrationStatus(
            channel=channel,
            seq=self.records[channel].seq if channel in self.records else None,
            age=None if age is None else math.floor(age),
            every=every.seconds if every else None,
            parts=self._rig.journal.count(Verdict) - self.records[channel].after_verdict
            if channel in self.records
            else None,
            every_parts=every.parts if every else None,
            problem=self.problem(channel),
            needs_operator=self.needs_operator(channel),
        )
