"""Reads one part's characteristics, each until its judge decides."""

from collections.abc import Mapping, Sequence

from gaugeline.bench.channel import Channel, InstrumentChannel, exchanges, read_exchange
from gaugeline.bench.manual_entry import discard_presses, take_by_hand
from gaugeline.bench.operator import Question, TakeBack
from gaugeline.bench.sampling import Sampler
from gaugeline.calibration.rig import Rig
from gaugeline.inspection.monitors import Monitors
from gaugeline.inspection.readings.trail import Trail
from gaugeline.judging.judge import Judge
from gaugeline.records.fault import Fault
from gaugeline.records.verdict import Outcome
from gaugeline.stationfile.recipes import RecipeKeys


class Reading:
    def __init__(
        self,
        rig: Rig,
        watches: Monitors,
        recipe: RecipeKeys,
        judges: list[Judge],
        absent: dict[str, Fault],
        part: str | None,
    ) -> None:
        self._rig, self._watches, self._recipe, self._absent, self._part = rig, watches, recipe, absent, part
        self.trails = {judge.basis.name: Trail(judge) for judge in judges}
        self._by_hand: list[str] = []
        """The characteristic of each reading by hand so far."""
        self._asked = False

    def work_off(self, queue: list[list[str]]) -> None:
        n = 0
        while n < len(queue):
            try:
                self._batch(queue[n])
            except TakeBack:
                back = queue.index([self._by_hand.pop()])
                self.trails[queue[back][0]].take_back()
                for (later,) in queue[back + 1 : n + 1]:  # Read by instruments meanwhile, and now read again.
                    self.trails[later].take_back(len(self.trails[later].raw))
                n = back
                continue
            # After a fault by hand, the next press may be meant for anything.
            ends = [Outcome.REJECT] * self._recipe.stop_at_reject + [Outcome.FAULT] * self._asked
            if ends and (decided := self.trails[queue[n][0]].decided) and decided.verdict in ends:
                rest = [self.trails[name] for (name,) in queue[n + 1 :]]
                # What was taken back stays on the record.
                while decided.fault and any(trail.withdrawn for trail in rest):
                    rest.pop(0).fail(Fault(decided.fault, decided.reason))
                return
            n += 1

    def _batch(self, names: list[str]) -> None:
        rig, keys = self._rig, self._recipe.characteristics[names[0]]
        own, waiting = rig.channels[self._recipe.channels[names[0]]].default_instrument, names
        rig.simulator.start_characteristic(names[0])
        try:
            rig.pool.run(keys.before, own)
            while waiting:
                self._round(waiting)
                if waiting := [name for name in waiting if not self.trails[name].decided]:
                    rig.pool.run(keys.between, own)
        except Fault as fault:
            for name in waiting:
                self.trails[name].fail(fault)
        finally:
            try:
                rig.pool.run(keys.after, own)
            except Fault as fault:
                self.trails[names[0]].fail(fault.during("after"))

    def _round(self, names: list[str]) -> None:
        """One more reading of each."""
        channels, shared = [self._rig.channels[self._recipe.channels[name]] for name in names], None
        if len(names) > 1:
            shared = self._moment(
                tuple(dict.fromkeys(leaf for one in channels for leaf in one.measured_channels)), names[0]
            )
        for name, channel in zip(names, channels, strict=True):
            try:
                self._read(name, channel, shared)
            except Fault as fault:
                self.trails[name].fail(fault)
            except TakeBack:
                del self.trails[name].behind[len(self.trails[name].raw) :]
                raise
            self._by_hand += [name] * channel.by_hand

    def _read(self, name: str, channel: Channel, shared: Mapping[str, float | Fault] | None) -> None:
        rig, trail, leaves = self._rig, self.trails[name], channel.measured_channels

        def read(wanted: Sequence[str]) -> dict[str, float]:
            found = shared or self._moment(tuple(leaf for leaf in leaves if leaf.name in wanted), name)
            return {one: _or_raise(found[one]) for one in wanted}

        if isinstance(expected := trail.judge.basis.expect, str):
            trail.text = str(self._ask(leaves[0], name)) if channel.by_hand else leaves[0].read_text()
            trail.add(float(trail.text == expected))
        elif trail.judge.derived:
            trail.behind.append(sampler := Sampler(rig.pool, rig.simulator, read, lambda one: rig.channels[one].read()))
            reading, values = trail.judge.derived.read(sampler)
            trail.add(channel.checked(reading, part=True), values)
        else:
            trail.add(_or_raise((shared or self._moment((leaves[0],), name))[channel.name]))

    def _moment(self, leaves: tuple[InstrumentChannel, ...], name: str) -> dict[str, float | Fault]:
        found: dict[str, float | Fault] = {}
        for together in exchanges(leaves) if len(leaves) != 1 else [[*leaves]]:
            first, instrument = together[0], together[0].keys.instrument
            try:
                if instrument in self._absent:
                    raise self._absent[instrument]
                if first.by_hand:
                    found[first.name] = first.checked(float(self._ask(first, name)), part=True)
                    continue
                for leaf, value in zip(together, read_exchange(self._rig.pool, together, part=True), strict=True):
                    found[leaf.name] = value if isinstance(value, Fault) else self._watches.reading(leaf.name, value)
            except Fault as fault:
                if not first.driver.connected:  # Its other characteristics need not each wait for a timeout.
                    self._absent[instrument] = fault
                found |= dict.fromkeys((leaf.name for leaf in together), fault)
                if first.by_hand:
                    raise
        return found

    def _ask(self, leaf: InstrumentChannel, name: str) -> float | str:
        keys, pool = self._recipe.characteristics[name], self._rig.pool
        last = self._by_hand and self.trails[self._by_hand[-1]]
        question = Question(
            name=name,
            channel=leaf.name,
            text=keys.prompt and keys.prompt + f": {leaf.name}" * (leaf.name != self._recipe.channels[name]),
            answer="number" if keys.expect is None else "text" if isinstance(keys.expect, str) else "yes or no",
            part=self._part,
            number=list(self.trails).index(name) + 1,
            of=len(self.trails),
            again=bool(self.trails[name].raw),
            last=f"{self._by_hand[-1]} {last.text or format(last.raw[-1], '.10g')}" if last else None,
            refused=None if self._asked else discard_presses(pool),  # A press from before the part is not of it.
        )
        self._asked = True
        return take_by_hand(pool, leaf.keys, question)


def _or_raise(found: float | Fault) -> float:
    if isinstance(found, Fault):
        raise found
    return found
