"""Gets the instruments ready for a part, runs the actions around its readings, and sees that nothing changed
meanwhile.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial

from gaugeline.bench.channel import InstrumentChannel
from gaugeline.bench.checkup import take_reading
from gaugeline.bench.manual_entry import discard_presses
from gaugeline.calibration.rig import Rig
from gaugeline.inspection.monitors import Monitors
from gaugeline.inspection.readings.reading import Reading
from gaugeline.inspection.readings.schedule import Schedule
from gaugeline.judging.judge import Judge, faulted
from gaugeline.records.fault import Code, Fault
from gaugeline.records.verdict import Outcome, Result
from gaugeline.stationfile.recipes import RecipeKeys
from gaugeline_drivers.base import Driver


class Measuring:
    def __init__(self, rig: Rig, watches: Monitors) -> None:
        self._rig, self._watches = rig, watches
        self._pool = ThreadPoolExecutor(max(len(rig.file.instruments), 1), "link")
        self._schedule = lru_cache(maxsize=64)(partial(Schedule.of, rig.file, rig.channels))
        self._behind = lru_cache(maxsize=64)(
            lambda name: rig.file.dependencies(rig.file.recipes[name].channels.values())
        )

    def is_by_hand(self, recipe: str) -> bool:
        return self._schedule(recipe).by_hand

    def close(self) -> None:
        self._pool.shutdown()

    def reconnect(self) -> None:
        """At start and when idle: pick up every instrument that is there, and switch back to the part."""
        pool = self._rig.pool
        discard_presses(pool)
        for name in pool.drivers:
            channels = [channel for channel in self._rig.channels.values() if channel.keys.instrument == name]
            with suppress(Fault):
                pool.connect([name])
                for channel in channels:
                    channel.prepare()
                if name in pool.by_hand:
                    pool.last_faults[name] = None
                elif pool.last_faults[name] and channels:
                    take_reading(channels[0])

    def prepare(self, recipe: str, calibrated_identity: Callable[[str], str | None]) -> dict[str, Fault]:
        """Get the recipe's channels ready. Gives the fault of each instrument that is not."""
        absent: dict[str, Fault] = {}
        for name in self._behind(recipe):
            channel = self._rig.channels[name]
            try:
                if absent.keys().isdisjoint(channel.instruments):
                    if channel.keys.instrument:
                        channel.prepare()
                    if channel.identity is None and (known := calibrated_identity(name)):
                        for leaf in channel.measured_channels:
                            leaf.driver.close()  # So that it is asked again.
                        cure = "check power and cable, or calibrate if it is another"
                        raise Fault(Code.TIMEOUT, f"{channel.instruments[0]}: it does not answer as {known!a}; {cure}")
            except Fault as fault:
                absent |= dict.fromkeys(channel.instruments, fault)
        return absent

    def measure(
        self, name: str, judges: list[Judge], absent: dict[str, Fault], part: str | None
    ) -> tuple[list[Result], Fault | None]:
        """The results, and any fault of the part as a whole."""
        rig, recipe, schedule = self._rig, self._rig.file.recipes[name], self._schedule(name)
        channels, own, switches, results, trouble = (
            schedule.measured_channels,
            schedule.own,
            schedule.switches,
            [],
            None,
        )
        if absent:
            channels = [leaf for leaf in channels if leaf.keys.instrument not in absent]
            switches = [name for leaf in channels for switch in leaf.switches for name in switch.instruments]
        # A meter or switch that restarts in mid-part has lost what `release` and `before` told it.
        relied_on = switches + schedule.relied_on
        try:
            if not channels or (absent and schedule.by_hand):  # Nobody should measure a part that cannot pass.
                raise next(iter(absent.values()))
            drivers = [rig.pool.drivers[name] for name in relied_on] + [channel.driver for channel in channels]
            rig.pool.connect(schedule.relied_on)
            connections = [driver.connections for driver in drivers]
            rig.pool.run(recipe.before, own)
            if recipe.before and any(action.wait for action in recipe.before):
                connections = self._after_a_hang_up(recipe, own, channels, drivers, connections)
            results = self._read_all(Reading(rig, self._watches, recipe, judges, absent, part), schedule)
            if all(result.verdict is not Outcome.FAULT for result in results):
                rig.pool.connect(relied_on)
                stale = any(channel.driver.connections != channel.prepared_at for channel in channels)
                if stale or [driver.connections for driver in drivers] != connections:
                    raise Fault(Code.LINK, "an instrument reconnected during the part; check power and cables")
        except Fault as fault:
            trouble = fault
        try:
            rig.pool.run(recipe.after if channels else [], own)
        except Fault as fault:
            trouble = trouble or fault.during("after")
        if trouble and not results:
            results = [faulted(judge.basis, [], trouble) for judge in judges]
        return results, trouble

    def _after_a_hang_up(
        self,
        recipe: RecipeKeys,
        own: str | None,
        channels: list[InstrumentChannel],
        drivers: list[Driver],
        before: list[int],
    ) -> list[int]:
        """An instrument that closed its idle connection during a wait may also have restarted. So it is told all
        again.
        """
        pool = self._rig.pool
        now = pool.connect(driver.name for driver in drivers)
        if not (lost := {driver.name for driver, old, new in zip(drivers, before, now, strict=True) if old != new}):
            return before
        for channel in channels:
            state = channel.identity, channel.knobs and channel.knobs.values
            channel.prepare()
            if state != (channel.identity, channel.knobs and channel.knobs.values):
                return before
        pool.run([step for step in recipe.before if step.wait or (step.instrument or own) in lost], own)
        return now

    def _read_all(self, reading: Reading, schedule: Schedule) -> list[Result]:
        first, *rest = schedule.queues
        others = [self._pool.submit(reading.work_off, queue) for queue in rest]
        try:
            reading.work_off(first)
        finally:
            for other in others:
                other.result()
        return [trail.result() for trail in reading.trails.values() if trail.decided]
