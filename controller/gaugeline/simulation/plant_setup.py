"""Builds the simulated gauges, and the switches that put standards, check parts and common inputs under them."""

import random
from collections.abc import Iterator
from itertools import cycle, islice
from statistics import fmean

from gaugeline.bench.steps import resolved
from gaugeline.records.calibration import Trim
from gaugeline.records.reader import Reader
from gaugeline.simulation.parts import Parts
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import constants_of
from gaugeline.stationfile.simulation import SimulatedChannelKeys, SimulatedInstrumentKeys
from gaugeline.tables.sheet import Sheet
from gaugeline_sim.faults import FAULTS, Mishaps
from gaugeline_sim.gauge import Gauge, Knob
from gaugeline_sim.layout import Layout
from gaugeline_sim.plant import Plant, Position, Signal
from gaugeline_sim.plc.memory import variable_signal


def _signals(
    actions: list[Action], default: str | None, constants: dict[str, float] | None = None
) -> tuple[Signal, ...]:
    signals: list[Signal] = []
    for action in resolved(actions, default, constants or {}):
        name = action.instrument or ""
        if action.formulas:
            continue
        if action.send is not None:
            signals.append((name, "send", 0, action.send))
        elif action.coil is not None:
            signals.append((name, "coil", action.coil, bool(action.value)))
        elif action.variable is not None:
            signals.append(variable_signal(name, action.variable, action.value))
        elif action.address is not None:
            data = Layout(action.type, action.order, action.scale).pack(action.value)
            signals.append((name, "register", action.address, data))
    return tuple(signals)


class PlantSetup:
    """Fills a plant with what a station file describes, and with the errors that the station does not know."""

    def __init__(self, file: StationFile, plant: Plant, journal: Reader | None) -> None:
        self._file = file
        self._plant = plant
        self._journal = journal
        # The hidden errors are the same in every run, so a calibration still holds. Parts and noise move on.
        head = journal.head() if journal else None
        self._run = head.id if head else 0
        self.parts = Parts(file, self._random(f"parts {self._run}"))
        self.standards: dict[tuple[str, str], float] = {}
        """By channel and name, the true value of each standard."""
        self._drawn: dict[tuple[str, float], float] = {}

    def _random(self, purpose: str) -> random.Random:
        return random.Random(f"{self._file.simulation.seed} {purpose}")

    def mishaps(self, instrument: str) -> Mishaps:
        hidden = self._file.simulation.instruments.get(instrument) or SimulatedInstrumentKeys()
        late = 1.5 * self._file.instruments[instrument].timeout
        rng = self._random(f"wire {instrument} {self._run}")
        return Mishaps(rng, hidden.latency, late, hidden.fault_rate, tuple(hidden.faults or FAULTS))

    def add_channel(self, name: str) -> None:
        self._plant.gauges[name] = self._gauge(name)
        self._plant.parts[name] = self.parts.typical(name)
        self._add_standards(name)

    def _gauge(self, name: str) -> Gauge:
        keys = self._file.channels[name]
        hidden = self.parts.hidden(name)
        gauge = Gauge(
            self._random(f"noise {name} {self._run}"),
            **hidden.model_dump(include={"gain_error", "offset", "curvature", "drift", "wander", "stuck", "hold"}),
            spike=40 * (keys.noise or keys.step or 1.0) if hidden.spike is None else hidden.spike,
            log=self._log(name, hidden),
            spike_rate=hidden.spike_rate,
            settling=hidden.settling,
            pivot=self.parts.typical(name),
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

    def _log(self, channel: str, hidden: SimulatedChannelKeys) -> Iterator[float] | None:
        """A real instrument's log less its mean, played forward and back for ever. A later run begins further in."""
        if hidden.log is None:
            return None
        sheet = Sheet(self._file.beside(hidden.log), [hidden.log_column] if hidden.log_column else [])
        column = hidden.log_column or sheet.only_numeric_column(f"simulation.channels.{channel}.log_column")
        values = sheet.numbers(column)
        mean = fmean(values)
        errors = [(value - mean) * hidden.log_scale for value in values]
        return islice(cycle(errors + errors[::-1]), self._run % (2 * len(errors)), None)

    def _add_standards(self, name: str) -> None:
        calibration = self._file.channels[name].calibration
        if calibration is None:
            return
        default = self._file.default_instrument([name])
        rng = self._random(f"standards {name}")
        positions = self._plant.positions
        for measured in self._file.measured_channels([name]):
            positions.setdefault(measured, []).append(Position(_signals(calibration.release, default), None))
        nominal = calibration.nominal_values(self._file.limits_of(name) or [0, 1])
        for standard, value in zip(calibration.standards, nominal, strict=True):
            # A master that several channels share has one error.
            true = self._drawn.setdefault((standard.name, value), rng.gauss(value, standard.uncertainty))
            self.standards[name, standard.name] = true
            for measured, there in self.parts.on_the_instruments(self._file.first_recipe(), {name: true}).items():
                positions[measured].append(Position(_signals(standard.select, default), there))
            if standard.value_from:
                self._plant.references.setdefault(standard.value_from, []).append(name)

    def add_groups(self) -> list[str]:
        """Gives one member of each group."""
        firsts = []
        for group in self._file.groups.values():
            first = next((name for name in group.channels if self._file.limits_of(name)), group.channels[0])
            default = self._file.default_instrument(group.channels)
            ends = self._file.channels[first].range
            steady = ends[1] - (ends[1] - ends[0]) / 6 if ends else self.parts.typical(first)
            positions = [Position(_signals(group.release, default), None)]
            for n, together in enumerate(group.comparisons):
                positions.append(Position(_signals(together.select, default), steady + n * abs(steady) / 100))
            self._plant.positions.update(dict.fromkeys(group.channels, positions))
            firsts.append(first)
        return firsts

    def add_checks(self) -> None:
        for name, recipe in self._file.recipes.items():
            # A switch gives each channel one value. A check part that needs more is loaded as a part is.
            channels = list(recipe.channels.values())
            is_simple = len(set(channels)) == len(recipe.characteristics) and not any(
                map(self._file.has_sweep, channels)
            )
            for check in recipe.checks:
                if not (check.select and is_simple):
                    continue
                default = self._file.default_instrument(recipe.channels.values())
                release = _signals(check.release, default, constants_of(recipe))
                select = _signals(check.select, default, constants_of(recipe))
                part = self.parts.check_part(name, good=check.expect == "accept")
                values = {channel: part[one] for one, channel in reversed(recipe.channels.items())}
                for channel, value in self.parts.on_the_instruments(name, values).items():
                    known = self._plant.positions.get(channel, ())
                    self._plant.positions[channel] = [*known, Position(release, None), Position(select, value)]
