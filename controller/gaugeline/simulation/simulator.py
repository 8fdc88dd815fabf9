"""The hidden truth behind a simulated station, and the handles to disturb it."""

import math
import random
from collections.abc import Iterator, Mapping
from itertools import cycle, islice
from statistics import fmean

from gaugeline.bench.operator import Operator
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.common.clock import Clock
from gaugeline.common.errors import UsageError
from gaugeline.records.calibration import Trim
from gaugeline.records.reader import Reader
from gaugeline.simulation.operator import SimulatedOperator
from gaugeline.simulation.parts import Parts, Values
from gaugeline.simulation.wiring import Wiring
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.simulation import SimulatedChannelKeys, SimulatedInstrumentKeys
from gaugeline.tables.sheet import Sheet
from gaugeline_drivers.keys import InstrumentKeys
from gaugeline_sim.faults import FAULTS, Mishaps
from gaugeline_sim.gauge import Gauge, Knob
from gaugeline_sim.modbus_device import Layout
from gaugeline_sim.plant import Plant, Position, Signal

INJECTABLE = (*FAULTS, "spike", "settling", "empty", "stalled", "stuck", "unplug")
_SAMPLES_A_TURN = 36


def _signals(actions: list[Action], own: str | None) -> tuple[Signal, ...]:
    signals: list[Signal] = []
    for action in actions:
        name = action.instrument or own or ""
        if action.send is not None:
            signals.append((name, "send", 0, action.send))
        elif action.coil is not None:
            signals.append((name, "coil", action.coil, bool(action.value)))
        elif action.address is not None:
            data = Layout(action.type, action.order, action.scale).pack(action.value)
            signals.append((name, "register", action.address, data))
    return tuple(signals)


class Simulator(SimulatorHooks):
    simulated = True

    def __init__(self, file: StationFile, clock: Clock, journal: Reader | None = None) -> None:
        self._file, self._journal = file, journal
        # The hidden errors repeat from run to run, so a calibration still holds; parts and noise move on.
        head = journal.head() if journal else None
        self._run = head.id if head else 0
        self._parts = Parts(file, self._random(f"parts {self._run}"))
        self._hidden, self._typical = self._parts.hidden, self._parts.typical
        self._recipe = file.first_recipe()
        self._in_turn: dict[str, Values] = {}
        """For each characteristic that is brought to the gauge by itself, what lies there then."""
        self._present: Values = {}
        self._stalled = False
        self.plant = Plant(clock.monotonic)
        self.truth: dict[str, float] = {}
        """The true values of the part now in place, by channel."""
        self.upcoming: Mapping[str, float] = {}
        """True values for the next part, in place of drawn ones."""
        self.mishaps = {name: self._mishaps(name, keys) for name, keys in file.instruments.items()}
        self._next_part: dict[str, str] = {}
        """By channel: that the next part is missing, or slow to settle."""
        self._standards: dict[tuple[str, str], float] = {}
        self._drawn: dict[tuple[str, float], float] = {}
        for name in file.channels:
            self.plant.gauges[name] = self._gauge(name)
            self.plant.parts[name] = self.truth[name] = self._typical(name)
            self._add_standards(name)
        derived = {name: self._typical(name) for name in file.channels if file.inputs(name) and self._parts.usual(name)}
        self._present = dict(self.truth) | self._parts.dependencies(self._recipe, derived, {})
        self.plant.parts |= self._present
        self._add_groups()
        self._add_checks()
        self._wiring = Wiring(file, self.plant, self.mishaps)

    def serve(self, *, as_declared: bool = False) -> dict[str, InstrumentKeys]:
        """Start the instruments. Gives their keys, with the addresses at which they are served."""
        return self._wiring.serve(as_declared=as_declared)

    def close(self) -> None:
        self._wiring.close()

    def hands(self) -> Operator:
        return SimulatedOperator(self.press, self._display, self._wiring.expected_text)

    def _display(self, channel: str) -> float:
        keys = self._file.channels[channel]
        return (self.plant.indication(channel) - keys.offset) / keys.scale

    def press(self, channel: str) -> None:
        """The data button of its gauge."""
        self._wiring.press(self._file.require("channel", channel))

    def _apart(self, recipe: str, name: str) -> bool:
        keys = self._file.recipes[recipe]
        return bool(keys.characteristics[name].before) or self._file.is_by_hand([keys.channels[name]])

    def _load(self, recipe: str, values: Values, given: Mapping[str, float]) -> None:
        """A part, by the values of its characteristics. Those in `given` are of channels, and stand as they are."""
        keys, file, self._recipe = self._file.recipes[recipe], self._file, recipe
        shared = {keys.channels[name]: value for name, value in values.items() if not self._apart(recipe, name)}
        settled = {name: value for name, value in given.items() if file.channels[name].instrument}
        self._in_turn = {
            name: self._parts.dependencies(recipe, {keys.channels[name]: value}, settled)
            for name, value in values.items()
            if self._apart(recipe, name)
        }
        self._lay(self._parts.dependencies(recipe, shared, settled))
        for name, behind in self._in_turn.items():
            self._lay(behind)
            self.truth[name] = behind.get(keys.channels[name], values[name])

    def _lay(self, values: Values) -> None:
        """Each channel sees its value with an error of its own, which all readings of this part share."""
        file, rng, seen = self._file, self._parts.rng, dict(values)
        for name in values:
            if not file.channels[name].instrument and (error := file.channels[name].shared_error):
                rest = {one: seen[one] for one in file.measured_channels([name])[1:] if one in seen}
                moved = self._parts.dependencies(self._recipe, {name: seen[name] + rng.gauss(0, error)}, rest)
                seen |= {one: moved[one] for one in (name, *file.measured_channels([name])[:1]) if one in moved}
        for name, value in values.items():
            keys, hidden, gauge = file.channels[name], self._hidden(name), self.plant.gauges[name]
            if not keys.instrument:
                self.truth[name], self._present[name] = value, seen[name]
                continue
            mishap, nothing, error = self._next_part.get(name), sum(keys.empty or [0.0]) / 2, seen[name] - value
            if mishap == "empty" or (hidden.empty_rate and rng.random() < hidden.empty_rate):
                value = nothing
            gauge.lag = nothing - value if mishap == "settling" or hidden.settling else 0.0
            self.put(name, value, error + rng.gauss(0, keys.shared_error))

    def new_part(self, recipe: str) -> None:
        keys, upcoming, self._stalled = self._file.recipes[recipe], self.upcoming, "stalled" in self._next_part.values()
        values = {
            name: upcoming[key]
            if (key := name if name in upcoming else channel) in upcoming
            else self._parts.drawn(channel, keys.characteristics[name])
            for name, channel in keys.channels.items()
        }
        given = {
            name: value for name, value in upcoming.items() if name not in (*keys.channels, *keys.channels.values())
        }
        self._load(recipe, values, given)
        self.upcoming, self._next_part = {}, {}

    def start_characteristic(self, characteristic: str) -> None:
        if characteristic in self._in_turn:
            true = dict(self.truth)
            self._lay(self._in_turn[characteristic])
            self.truth = true

    def turn(self, sweep: str, sample: int | None) -> None:
        keys = self._file.channels[sweep]
        assert isinstance(keys, DerivedKeys) and keys.sweep
        own, value, leaves = keys.sweep, self._present[sweep], self._file.measured_channels([keys.sweep.channel])
        swing = value / 2 if own.take == "range" else own.least or 5 * (keys.noise or 0.0)
        level = {"range": self._present[own.channel], "max": value - swing, "min": value + swing}.get(own.take, value)
        turn = own.samples or _SAMPLES_A_TURN
        angle = 0.0 if self._stalled else (sample or 0) % turn / turn
        at = {own.channel: level + swing * math.cos(2 * math.pi * angle)}
        moved = self._parts.dependencies(self._recipe, at, {name: self._present[name] for name in leaves[1:]})
        self.plant.parts[leaves[0]] = (self._present if sample is None else moved)[leaves[0]]
        if own.index:
            self.plant.parts[own.index] = float(angle == 0)

    def seat(self, channel: str, value: float) -> None:
        self._lay(self._parts.dependencies(self._recipe, {channel: value}, {}))

    def put(self, channel: str, value: float, shared_error: float = 0.0) -> None:
        if not self._file.channels[channel].instrument:
            self.seat(channel, value)
            return
        group = self._file.groups.get(self._file.group_of(channel) or "")
        # Members with nothing to select are always on one input.
        for name in group.channels if group and not group.release else [channel]:
            self.truth[name] = value
            self._present[name] = value + shared_error
            self.plant.put(name, value + shared_error)

    def _on_the_instruments(self, recipe: str | None, wanted: Values) -> Values:
        values = self._parts.dependencies(recipe, wanted, {})
        return {name: value for name, value in values.items() if self._file.channels[name].instrument}

    def place(self, standards: Mapping[str, str]) -> None:
        for channel, standard in standards.items():
            if (channel, standard) not in self._standards:
                raise UsageError(f"{channel} has no standard called {standard!r}; see its calibration table")
        for gauge in self.plant.gauges.values():
            gauge.lag = 0.0
        self.plant.placed = self._on_the_instruments(
            self._recipe, {one[0]: self._standards[one] for one in standards.items()}
        )

    def place_check(self, recipe: str, expect: str | None) -> None:
        if expect:
            self._load(recipe, self._check_part(recipe, expect), {})

    def _check_part(self, recipe: str, expect: str) -> Values:
        """By characteristic: clearly good; or clearly bad in the first."""
        keys = self._file.recipes[recipe]
        return {
            name: self._parts.known(keys.channels[name], own, good=expect == "accept" or n > 0)
            for n, (name, own) in enumerate(keys.characteristics.items())
        }

    def _add_checks(self) -> None:
        for name, recipe in self._file.recipes.items():
            for check in (check for check in recipe.checks if check.select):
                own = self._file.default_instrument(recipe.channels.values())
                values = {
                    recipe.channels[one]: value for one, value in reversed(self._check_part(name, check.expect).items())
                }
                for channel, value in self._on_the_instruments(name, values).items():
                    positions = [
                        Position(_signals(check.release, own), None),
                        Position(_signals(check.select, own), value),
                    ]
                    self.plant.positions[channel] = [*self.plant.positions.get(channel, ()), *positions]

    def _log(self, channel: str, hidden: SimulatedChannelKeys) -> Iterator[float] | None:
        """Less its mean, forward and back for ever. A later run begins further in."""
        if hidden.log is None:
            return None
        sheet = Sheet(self._file.beside(hidden.log), [hidden.log_column] if hidden.log_column else [])
        values = sheet.numbers(
            hidden.log_column or sheet.only_numeric_column(f"simulation.channels.{channel}.log_column")
        )
        mean = fmean(values)
        errors = [(value - mean) * hidden.log_scale for value in values]
        return islice(cycle(errors + errors[::-1]), self._run % (2 * len(errors)), None)

    def inject(self, instrument: str, fault: str) -> None:
        """Spoil the next reading or part; or, with stuck and unplug, all of them until `mend`."""
        mishaps = self.mishaps[self._file.require("instrument", instrument)]
        if fault not in INJECTABLE:
            raise UsageError(f"no fault is called {fault!r:.40}; choose from {', '.join(INJECTABLE)}")
        channels = [name for name, keys in self._file.channels.items() if keys.instrument == instrument]
        if fault == "unplug":
            mishaps.unplugged = True
        elif fault in ("settling", "empty", "stalled"):
            self._next_part |= dict.fromkeys(channels, fault)
        elif fault in ("stuck", "spike"):
            for gauge in (self.plant.gauges[name] for name in channels):
                gauge.stuck |= fault == "stuck"
                gauge.spikes += [gauge.spike] * (fault == "spike")
        elif len(mishaps.queued) < 100:
            mishaps.queued.append(fault)

    def shift(self, channel: str, amount: float | None = None) -> None:
        """Move a gauge at once: by `amount`, or by an eighth of its tolerance."""
        usual = self._parts.usual(self._file.require("channel", channel))
        usual = usual or self._parts.likely(channel, None, self._typical(channel))
        self.plant.gauges[self._file.measured_channels([channel])[0]].offset += (
            usual.sd / 2 if amount is None else amount
        )

    def mend(self) -> None:
        for mishaps in self.mishaps.values():
            mishaps.unplugged = False
            mishaps.queued.clear()
        for gauge in self.plant.gauges.values():
            gauge.stuck = False
            gauge.spikes.clear()
        self._next_part.clear()

    def _random(self, purpose: str) -> random.Random:
        return random.Random(f"{self._file.simulation.seed} {purpose}")

    def _mishaps(self, name: str, keys: InstrumentKeys) -> Mishaps:
        hidden = self._file.simulation.instruments.get(name) or SimulatedInstrumentKeys()
        kinds = tuple(hidden.faults or FAULTS)
        return Mishaps(
            self._random(f"wire {name} {self._run}"), hidden.latency, 1.5 * keys.timeout, hidden.fault_rate, kinds
        )

    def _gauge(self, name: str) -> Gauge:
        keys, hidden = self._file.channels[name], self._hidden(name)
        gauge = Gauge(
            self._random(f"noise {name} {self._run}"),
            **hidden.model_dump(include={"gain_error", "offset", "curvature", "drift", "wander", "stuck"}),
            spike=40 * (keys.noise or keys.step or 1.0) if hidden.spike is None else hidden.spike,
            log=self._log(name, hidden),
            spike_rate=hidden.spike_rate,
            settling=hidden.settling,
            pivot=self._typical(name),
            noise=(keys.noise or 0.0) if hidden.noise is None else hidden.noise,
            rectangular=keys.noise_shape == "rectangular",
            resolution=keys.resolution if hidden.resolution is None else hidden.resolution,
        )
        if hidden.saturation:
            gauge.saturation = (hidden.saturation[0], hidden.saturation[1])
        if keys.trim:
            # An instrument keeps its trim when the program ends.
            trimmed = self._journal.latest(Trim, name) if self._journal else None
            knobs = trimmed.knobs if trimmed else {"gain": 1.0, "offset": 0.0}
            gauge.offset_before_gain = keys.trim.form == "gain*(x+offset)"
            gauge.gain_knob = Knob(knobs["gain"], hidden.gain_step or keys.trim.gain.step)
            gauge.offset_knob = Knob(knobs["offset"], hidden.offset_step or keys.trim.offset.step)
        return gauge

    def _add_standards(self, name: str) -> None:
        keys = self._file.channels[name]
        if not (calibration := keys.calibration):
            return
        own, rng = self._file.default_instrument([name]), self._random(f"standards {name}")
        nominal = calibration.nominal_values(self._file.limits_of(name) or [0, 1])
        for leaf in self._file.measured_channels([name]):
            self.plant.positions.setdefault(leaf, []).append(Position(_signals(calibration.release, own), None))
        for standard, value in zip(calibration.standards, nominal, strict=True):
            # A master that several channels share has one error.
            true = self._drawn.setdefault((standard.name, value), rng.gauss(value, standard.uncertainty))
            self._standards[name, standard.name] = true
            for leaf, there in self._on_the_instruments(self._recipe, {name: true}).items():
                self.plant.positions[leaf].append(Position(_signals(standard.select, own), there))
            if standard.value_from:
                self.plant.references.setdefault(standard.value_from, []).append(name)

    def _add_groups(self) -> None:
        for group in self._file.groups.values():
            first = next((name for name in group.channels if self._file.limits_of(name)), group.channels[0])
            own, ends = self._file.default_instrument(group.channels), self._file.channels[first].range
            steady = ends[1] - (ends[1] - ends[0]) / 6 if ends else self._typical(first)
            positions = [Position(_signals(group.release, own), None)]
            positions += [
                Position(_signals(one.select, own), steady + n * abs(steady) / 100)
                for n, one in enumerate(group.sittings)
            ]
            self.plant.positions.update(dict.fromkeys(group.channels, positions))
            self.put(first, self._typical(first))
