"""Gets the instruments ready for a part, and sees that they keep their state until it is measured."""

from collections.abc import Collection, Iterable
from contextlib import suppress

from gaugeline.bench.channel import Channel, InstrumentChannel
from gaugeline.bench.checkup import shown_reading
from gaugeline.bench.manual_entry import discard_presses
from gaugeline.bench.steps import Acquire, Send, Steps
from gaugeline.calibration.instruments import due_dates, serial_numbers
from gaugeline.calibration.rig import Rig
from gaugeline.calibration.scheduler import CalibrationScheduler
from gaugeline.records.fault import Code, Fault
from gaugeline.records.study import InstrumentIdentity
from gaugeline.records.verdict import Verdict


class Readiness:
    """Prepares channels, and remembers on which connection each instrument was prepared for the present part."""

    def __init__(self, rig: Rig, scheduler: CalibrationScheduler) -> None:
        self._rig = rig
        self._pool = rig.pool
        self._scheduler = scheduler
        self._identified: dict[str, int] = {}
        """The connection on which each instrument's identity was last compared with the journal's."""
        self._tried_shared: set[str] = set()
        self.new_part()

    def new_part(self) -> None:
        self.absent: dict[str, Fault] = {}
        """The fault of each instrument that is not ready."""
        self._channels: list[InstrumentChannel] = []
        self._set_up: dict[str, int] = {}

    def prepare(self, step: Acquire) -> bool:
        """Gives True if an instrument has connected anew, and so may be another one or have other settings."""
        is_new = False
        for name in step.channels:
            channel = self._rig.channels[name]
            if self.absent and not self.absent.keys().isdisjoint(channel.instruments):
                continue
            try:
                is_new |= self._prepare_channel(channel)
            except Fault as fault:
                self.absent |= dict.fromkeys(channel.instruments, fault)
        return is_new

    def _prepare_channel(self, channel: Channel) -> bool:
        is_new = False
        if isinstance(channel, InstrumentChannel):
            before = channel.prepared_at
            channel.prepare()
            is_new = channel.prepared_at != before or channel.knobs is not None
            if self._identified.get(channel.keys.instrument) != channel.prepared_at:
                self._record_identity(channel)
        if channel.identity is None:
            known = self._scheduler.calibrated_identity(channel.name)
            if known:
                for measured in channel.measured_channels:
                    measured.driver.close()  # The next connection asks for its identity again.
                cure = "check power and cable, or calibrate if it is another"
                raise Fault(Code.TIMEOUT, f"{channel.instruments[0]}: it does not answer as {known!a}; {cure}")
        if isinstance(channel, InstrumentChannel):
            self._channels.append(channel)
        return is_new

    def _record_identity(self, channel: InstrumentChannel) -> None:
        journal = self._rig.journal
        name = channel.keys.instrument
        last_day = due_dates(self._rig.file, [name]).get(name)
        now = InstrumentIdentity(
            name=name,
            identity=channel.identity,
            serial=serial_numbers(self._rig.file, [name]).get(name),
            valid_until=last_day.isoformat() if last_day else None,
            after_verdict=journal.count(Verdict),
        )
        if _description(now) != _description(journal.latest(InstrumentIdentity, name)):
            journal.append(now)
        self._identified[name] = channel.prepared_at

    def rely_on(self, instruments: Iterable[str]) -> None:
        """From now on, a restart of one of these would lose what `release` or `before` has told it."""
        switches = {name for channel in self._channels for switch in channel.switches for name in switch.instruments}
        for name in instruments:
            if name in switches:  # It was connected when its switch was released, and must not have reconnected since.
                self._set_up[name] = self._pool.drivers[name].connections
            elif name not in self.absent:
                (self._set_up[name],) = self._pool.connect([name])

    def check_unchanged(self, instruments: Collection[str]) -> None:
        changed = False
        for name in instruments:
            if name in self._set_up:
                changed |= self._pool.connect([name]) != [self._set_up[name]]
        for channel in self._channels:
            if channel.keys.instrument in instruments:
                changed |= channel.driver.connections != channel.prepared_at
        if changed:
            raise Fault(Code.LINK, "an instrument reconnected during the part; check power and cables")

    def steps_after_a_hang_up(self, steps: Steps) -> Steps:
        """An instrument that closed its idle connection during a wait may also have restarted, so it is told again."""
        available = self._pool.shared.is_available
        channels = [channel for channel in self._channels if all(map(available, channel.needed_instruments))]
        before = {name: count for name, count in self._set_up.items() if available(name)}
        before |= {channel.keys.instrument: channel.prepared_at for channel in channels}
        now = dict(zip(before, self._pool.connect(before), strict=True))
        lost = {name for name in before if now[name] != before[name]}
        if not lost:
            return ()
        for channel in channels:
            state = _state_of(channel)
            channel.prepare()
            if state != _state_of(channel):
                raise Fault(Code.LINK, "an instrument was changed during the part; check power and cables")
        self._set_up.update({name: now[name] for name in lost if name in self._set_up})
        return tuple(step for step in steps if not isinstance(step, Send) or step.instrument in lost)

    def reconnect(self) -> None:
        """At the start and between parts: pick up every instrument that is there, and switch back to the part."""
        discard_presses(self._pool)
        for name in self._pool.drivers:
            channels = [channel for channel in self._rig.channels.values() if channel.keys.instrument == name]
            needed = {name, *(one for channel in channels for one in channel.needed_instruments)}
            if not self._pool.shared.names.isdisjoint(needed):
                # Each look would take it away from the other stations.
                if name in self._tried_shared and not self._pool.last_faults[name]:
                    continue
                self._tried_shared.add(name)
            with suppress(Fault), self._rig.executor.reserving(needed):
                self._pool.connect([name])
                for channel in channels:
                    channel.prepare()
                keys = self._rig.file.instruments[name]
                if keys.by_hand or keys.one_result:  # A tester's query may start a test, or use up a result.
                    self._pool.last_faults[name] = None
                elif self._pool.last_faults[name] and channels:
                    shown_reading(self._rig.executor, channels[0])


def _state_of(channel: InstrumentChannel) -> object:
    return channel.identity, channel.knobs.values if channel.knobs else None


def _description(record: InstrumentIdentity | None) -> tuple[str | None, str | None, str | None]:
    return (record.identity, record.serial, record.valid_until) if record else (None, None, None)
