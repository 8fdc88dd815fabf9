"""The hidden truth behind a simulated station, and the ways to disturb it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from gaugeline.bench.operator import Operator
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.bench.steps import WaitUntil, compile_actions
from gaugeline.common.clock import Clock
from gaugeline.common.errors import UsageError
from gaugeline.decision.uncertainty import SQRT3
from gaugeline.judging.inputs import gauge_of_channel
from gaugeline.records.reader import Reader
from gaugeline.simulation.operator import SimulatedOperator
from gaugeline.simulation.parts import Values
from gaugeline.simulation.plant_setup import PlantSetup
from gaugeline.simulation.wiring import Wiring
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.keys import InstrumentKeys
from gaugeline_sim.faults import FAULTS
from gaugeline_sim.plant import Plant

INJECTABLE = (*FAULTS, "spike", "settling", "empty", "stalled", "stuck", "unplug")
_SAMPLES_A_TURN = 36


def _value_that_meets(condition: WaitUntil) -> float:
    if condition.between:
        return sum(condition.between) / 2
    return 1.0 if isinstance(condition.equals, str) else float(condition.equals or 0)


class Simulator(SimulatorHooks):
    """Brings parts and standards to the simulated gauges as the station works, and knows their true values."""

    simulated = True

    def __init__(self, file: StationFile, clock: Clock, journal: Reader | None = None) -> None:
        self._file = file
        self.plant = Plant(clock.monotonic)
        self.plant.before_sample = self.turn
        self._setup = PlantSetup(file, self.plant, journal)
        self._parts = self._setup.parts
        self._recipe = file.first_recipe()
        self._in_turn: dict[str, Values] = {}
        """For each characteristic that is brought to the gauge by itself, what lies there then."""
        self._together: Values = {}
        """What lies there for the other characteristics."""
        self._errors: dict[str, float] = {}
        """By channel, the error that stays when this part is loaded again."""
        self._is_stalled = False
        self._next_part: dict[str, str] = {}
        """By channel: that the next part is missing, slow to settle, or does not turn."""
        self.upcoming: Mapping[str, float] = {}
        """True values for the next part, in place of drawn ones."""
        self.mishaps = {name: self._setup.mishaps(name) for name in file.instruments}
        for name in file.channels:
            self._setup.add_channel(name)
        self.truth = dict(self.plant.parts)
        """The true values of the part now in place, by channel, and by characteristic where that differs."""
        derived = {name: self.truth[name] for name in file.channels if file.inputs(name) and self._parts.usual(name)}
        self._present = self.truth | self._parts.with_inputs(self._recipe, derived, {})
        """What each channel sees: the true value, with the error that all readings of this part share."""
        self.plant.parts |= self._present
        for member in self._setup.add_groups():
            self.put(member, self._parts.typical(member))
        self._setup.add_checks()
        self._meet_the_conditions()
        self._wiring = Wiring(file, self.plant, self.mishaps)

    def _meet_the_conditions(self) -> None:
        """A station that does not know of the simulator cannot say what it waits for, so that is there at once."""
        for recipe in self._file.recipes.values():
            waits = [
                action for action in recipe.actions if action.until and action.until not in recipe.channels.values()
            ]
            for step in compile_actions(waits):
                assert isinstance(step, WaitUntil)
                self.plant.parts[step.channel] = _value_that_meets(step)

    def serve(self, *, as_declared: bool = False) -> dict[str, InstrumentKeys]:
        """Start the instruments. Gives their keys, with the addresses at which they are served."""
        return self._wiring.serve(as_declared=as_declared)

    def close(self) -> None:
        self._wiring.close()

    # The operator.

    def operator(self) -> Operator:
        return SimulatedOperator(self._file, self.plant, self.press)

    def press(self, channel: str) -> None:
        """Press the data button of its gauge."""
        self._wiring.press(self._file.require("channel", channel))

    def place(self, standards: Mapping[str, str]) -> None:
        wanted = {}
        for channel, standard in standards.items():
            if (channel, standard) not in self._setup.standards:
                raise UsageError(f"{channel} has no standard called {standard!r}; see its calibration table")
            wanted[channel] = self._setup.standards[channel, standard]
        for gauge in self.plant.gauges.values():
            gauge.lag = 0.0
        self.plant.placed = self._parts.on_the_instruments(self._recipe, wanted)

    def place_check(self, recipe: str, expect: str | None) -> None:
        if expect:
            self._load(recipe, self._parts.check_part(recipe, good=expect == "accept"), {})

    def seat(self, channel: str, value: float) -> None:
        self._lay(self._parts.with_inputs(self._recipe, {channel: value}, {}))

    # The parts.

    def new_part(self, recipe: str, earlier: Mapping[str, float] | None = None) -> None:
        keys = self._file.recipes[recipe]
        self._is_stalled = "stalled" in self._next_part.values()
        of_the_recipe = (*keys.characteristics, *keys.channels.values())
        inputs = {name: value for name, value in self.upcoming.items() if name not in of_the_recipe}
        self._load(recipe, self._parts.drawn(recipe, self.upcoming, earlier or {}), inputs)
        self.upcoming = {}
        self._next_part = {}

    def _load(self, recipe: str, values: Values, inputs: Mapping[str, float]) -> None:
        """Load a part, by the values of its characteristics. `inputs` has those of channels that are settled."""
        file = self._file
        keys = file.recipes[recipe]
        self._recipe = recipe
        settled = {name: value for name, value in inputs.items() if file.channels[name].instrument}
        together = {}
        self._in_turn = {}
        for name, channel in keys.channels.items():
            if keys.characteristics[name].before or file.needs_operator([channel]):
                self._in_turn[name] = self._parts.with_inputs(recipe, {channel: values[name]}, settled)
            else:
                together[channel] = values[name]
        self._together = self._parts.with_inputs(recipe, together, settled)
        self._lay(self._together)
        for name, own in self._in_turn.items():
            self._lay(own)
            self.truth[name] = own.get(keys.channels[name], values[name])
        self.truth |= {name: value for name, value in values.items() if name not in keys.channels}

    def _error(self, channel: str, value: float, *, same_part: bool) -> float:
        """The error that all readings of one loading share."""
        keys = self._file.channels[channel]
        rng = self._parts.rng
        if not same_part:
            self._errors[channel] = rng.gauss(0, keys.shared_error_besides_seating)
            accuracy = gauge_of_channel(self._file, channel).accuracy if keys.accuracy else None
            if accuracy:
                self._errors[channel] += rng.uniform(-SQRT3, SQRT3) * accuracy.uncertainty(value)
        seating = self._seating(channel)
        return self._errors.get(channel, 0.0) + (rng.gauss(0, seating) if seating else 0.0)

    def _seating(self, channel: str) -> float:
        hidden = self._parts.hidden(channel).seating
        return (self._file.channels[channel].stated_seating or 0.0) if hidden is None else hidden

    def _lay(self, values: Values, *, same_part: bool = False) -> None:
        """Each channel sees its value with an error of its own."""
        file = self._file
        seen = dict(values)
        for name in values:
            keys = file.channels[name]
            # A derived channel gets its error from its first input.
            if not keys.instrument and (keys.shared_error or self._seating(name)):
                first, *others = file.measured_channels([name])
                rest = {one: seen[one] for one in others if one in seen}
                moved = self._parts.with_inputs(
                    self._recipe, {name: seen[name] + self._error(name, seen[name], same_part=same_part)}, rest
                )
                seen |= {one: moved[one] for one in (name, first) if one in moved}
        for name, value in values.items():
            keys = file.channels[name]
            if keys.instrument:
                arriving = self._as_it_arrives(name, value)
                self.put(name, arriving, seen[name] - value + self._error(name, value, same_part=same_part))
            else:
                self.truth[name] = value
                self._present[name] = seen[name]

    def _as_it_arrives(self, channel: str, value: float) -> float:
        """The part may be missing, or slow to settle."""
        hidden = self._parts.hidden(channel)
        mishap = self._next_part.get(channel)
        nothing = sum(self._file.channels[channel].empty or [0.0]) / 2
        if mishap == "empty" or (hidden.empty_rate and self._parts.rng.random() < hidden.empty_rate):
            value = nothing
        self.plant.gauges[channel].lag = nothing - value if mishap == "settling" or hidden.settling else 0.0
        return value

    def put(self, channel: str, value: float, shared_error: float = 0.0) -> None:
        if not self._file.channels[channel].instrument:
            self.seat(channel, value)
            return
        group = self._file.groups.get(self._file.group_of(channel) or "")
        # Members with nothing to select are always on one input.
        names = group.channels if group and not group.release else [channel]
        for name in names:
            self.truth[name] = value
            self._present[name] = value + shared_error
            self.plant.put(name, value + shared_error)

    def start_characteristic(self, characteristic: str) -> None:
        if characteristic in self._in_turn:
            truth = dict(self.truth)
            self._lay(self._in_turn[characteristic])
            self.truth = truth

    def reseat(self, characteristic: str) -> None:
        truth = dict(self.truth)
        self._lay(self._in_turn.get(characteristic, self._together), same_part=True)
        self.truth = truth

    def load_again(self, chosen: Mapping[str, float]) -> None:
        """For a station that does not know of the simulator: a new loading of the part, or of these true values."""
        for own in self._in_turn.values():
            self._together = self._together | own
        self._in_turn = {}
        values = self._parts.with_inputs(self._recipe, dict(chosen), {})
        for name in values:
            self._errors.pop(name, None)
        self._together = self._together | values
        self._lay(values or self._together, same_part=True)
        self._next_part = {}

    @contextmanager
    def meeting(self, condition: WaitUntil) -> Iterator[None]:
        """The channel has the awaited value for as long as the station waits, and then the part's again."""
        wanted = self._parts.on_the_instruments(self._recipe, {condition.channel: _value_that_meets(condition)})
        before = {name: self.plant.parts[name] for name in wanted}
        self.plant.parts.update(wanted)
        if isinstance(condition.equals, str):
            self.plant.texts[condition.channel] = condition.equals
        try:
            yield
        finally:
            self.plant.parts.update(before)
            self.plant.texts.pop(condition.channel, None)

    def start_burst(self, sweep: str) -> None:
        self.plant.next_burst = sweep

    def turn(self, sweep: str, sample: int | None) -> None:
        keys = self._file.channels[sweep]
        assert isinstance(keys, DerivedKeys) and keys.sweep
        own = keys.sweep
        value = self._present[sweep]
        swing = value / 2 if own.take == "range" else own.least or 5 * (keys.noise or 0.0)
        level = {"range": self._present[own.channel], "max": value - swing, "min": value + swing}.get(own.take, value)
        samples = own.samples or _SAMPLES_A_TURN
        angle = 0.0 if self._is_stalled else (sample or 0) % samples / samples
        first, *others = self._file.measured_channels([own.channel])
        at_this_angle = {own.channel: level + swing * math.cos(2 * math.pi * angle)}
        moved = self._parts.with_inputs(self._recipe, at_this_angle, {name: self._present[name] for name in others})
        self.plant.parts[first] = self._present[first] if sample is None else moved[first]
        if own.index:
            self.plant.parts[own.index] = float(angle == 0)

    # Disturbances.

    def inject(self, instrument: str, fault: str) -> None:
        """Spoil the next reading or part; or, with stuck and unplug, all of them until `mend`."""
        mishaps = self.mishaps[self._file.require("instrument", instrument)]
        if fault not in INJECTABLE:
            raise UsageError(f"no fault is called {fault!r:.40}; choose from {', '.join(INJECTABLE)}")
        channels = [name for name, keys in self._file.channels.items() if keys.instrument == instrument]
        gauges = [self.plant.gauges[name] for name in channels]
        if fault == "unplug":
            mishaps.unplugged = True
        elif fault in ("settling", "empty", "stalled"):
            self._next_part |= dict.fromkeys(channels, fault)
        elif fault == "stuck":
            for gauge in gauges:
                gauge.stuck = True
        elif fault == "spike":
            for gauge in gauges:
                gauge.spikes.append(gauge.spike)
        elif len(mishaps.queued) < 100:
            mishaps.queued.append(fault)

    def shift(self, channel: str, amount: float | None = None) -> None:
        """Move a gauge at once: by `amount`, or by an eighth of its tolerance."""
        usual = self._parts.usual(self._file.require("channel", channel))
        if amount is None:
            amount = (usual or self._parts.likely(channel, None, self._parts.typical(channel))).sd / 2
        self.plant.gauges[self._file.measured_channels([channel])[0]].offset += amount

    def mend(self) -> None:
        for mishaps in self.mishaps.values():
            mishaps.unplugged = False
            mishaps.queued.clear()
        for gauge in self.plant.gauges.values():
            gauge.stuck = False
            gauge.spikes.clear()
        self._next_part.clear()
