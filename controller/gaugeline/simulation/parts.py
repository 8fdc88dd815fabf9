"""The true values of simulated parts, masters and check parts."""

import math
import random
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from gaugeline.metrology.correction import Implausible
from gaugeline.stationfile.common import ProcessKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import CharacteristicKeys
from gaugeline.stationfile.results import measured_behind, solved_for, with_formulas
from gaugeline.stationfile.simulation import SimulatedChannelKeys
from gaugeline.stationfile.usual import guess, spread

Values = dict[str, float]
_NO_GO = 0.02
_NOTHING_HIDDEN = SimulatedChannelKeys()


def draw(process: ProcessKeys, rng: random.Random) -> float:
    if process.shape == "gamma":
        return rng.gammavariate((process.mean / process.sd) ** 2, process.sd**2 / process.mean)
    width = rng.gauss(0, 1) if process.shape == "normal" else rng.uniform(-1, 1) * math.sqrt(3)
    return process.mean + process.sd * width


class Parts:
    """Makes up parts that fit a recipe: a value for each characteristic, and for each channel behind it."""

    def __init__(self, file: StationFile, rng: random.Random) -> None:
        self._file = file
        self.rng = rng

    def hidden(self, channel: str) -> SimulatedChannelKeys:
        return self._file.simulation.channels.get(channel, _NOTHING_HIDDEN)

    def likely(self, channel: str | None, lower: float | None, upper: float | None) -> ProcessKeys:
        """A process for a characteristic that states none. About one part in twenty is bad."""
        if lower is not None and upper is not None:
            return ProcessKeys(mean=(lower + upper) / 2, sd=(upper - lower) / 4)
        limit = (upper if lower is None else lower) or 0.0
        noise = self._file.channels[channel].noise if channel else None
        sd = 4 * (noise or 0) or abs(limit) / 20 or 1.0
        return ProcessKeys(mean=limit + (-1.65 if lower is None else 1.65) * sd, sd=sd)

    def usual(self, channel: str) -> ProcessKeys | None:
        used = self._file.characteristic_on(channel)
        if used is None:
            return None
        keys = self._file.recipes[used[0]].characteristics[used[1]]
        return self.likely(channel, keys.lower, keys.upper)

    def typical(self, channel: str) -> float:
        hidden = self.hidden(channel)
        if hidden.value is not None:
            return hidden.value
        usual = self.usual(channel)
        if usual:
            return usual.mean
        how_well, value = guess(self._file, None, channel)
        return value if how_well else 1.0

    def drawn(self, recipe: str, given: Mapping[str, float], earlier: Mapping[str, float]) -> Values:
        """A new part, by characteristic. `given` has true values for some characteristics or channels."""
        keys = self._file.recipes[recipe]
        values: Values = {}
        settled = set()
        for name, channel in keys.channels.items():
            if name in given or channel in given:
                values[name] = given[name if name in given else channel]
                settled.add(name)
            else:
                values[name] = self._drawn(channel, keys.characteristics[name], earlier.get(f"earlier({name})"))
                if self.hidden(channel).value is not None or self.hidden(channel).process:
                    settled.add(name)
        if len(values) == len(keys.characteristics):
            return values

        def target(name: str) -> float | None:
            own = keys.characteristics[name]
            if name in given:
                return given[name]
            if own.process:
                return draw(own.process, self.rng)
            sources = [keys.characteristics[one] for one in own.names if one in keys.channels]
            if not own.limits or all(source.process for source in sources):
                return None
            return draw(self.likely(None, own.lower, own.upper), self.rng)

        return self._with_formulas(recipe, values | dict(earlier), settled, target)

    def _drawn(self, channel: str, keys: CharacteristicKeys, earlier: float | None) -> float:
        hidden = self.hidden(channel)
        if hidden.value is not None:
            return hidden.value
        if keys.expect is not None:
            return float(bool(keys.expect) != (self.rng.random() < _NO_GO))
        if earlier is not None:
            return earlier  # It is the same part again. A formula with limits then moves the value.
        if keys.record_only and not (hidden.process or keys.process):
            return self.typical(channel) if keys.usual is None else keys.usual
        return draw(hidden.process or keys.process or self.likely(channel, keys.lower, keys.upper), self.rng)

    def _with_formulas(
        self, recipe: str, values: Values, settled: set[str], target: Callable[[str], float | None]
    ) -> Values:
        """Each formula gets its target by moving one of its results. If none is left, it follows from them."""
        keys = self._file.recipes[recipe]
        formulas = [name for name in keys.characteristics if name not in keys.channels]
        for name in formulas:
            free = [one for one in keys.characteristics[name].names if one in keys.channels and one not in settled]
            # A result with no limits and no process of its own is the first choice.
            free.sort(key=lambda one: (keys.characteristics[one].record_only, not keys.characteristics[one].process))
            wanted = target(name) if free else None
            if wanted is not None:
                with suppress(Implausible):  # The station then finds that out for itself.
                    values = solved_for(self._file, recipe, name, values, free[-1], wanted)
                settled.update(measured_behind(keys, name))
        with suppress(Implausible):
            values = with_formulas(self._file, recipe, formulas[-1], values)
        return {name: values[name] for name in keys.characteristics if name in values}

    def check_part(self, recipe: str, *, good: bool) -> Values:
        """By characteristic: clearly good, or else clearly bad in the first that is judged."""
        keys = self._file.recipes[recipe]
        judged = [name for name, own in keys.characteristics.items() if not own.record_only]

        def known(name: str) -> float | None:
            if name not in judged:
                return None
            return self._known(keys.channels.get(name), keys.characteristics[name], good=good or name != judged[0])

        values: Values = {}
        for name, channel in keys.channels.items():
            value = known(name) if name in judged else keys.characteristics[name].usual
            values[name] = self.typical(channel) if value is None else value
        if len(values) == len(keys.characteristics):
            return values
        return self._with_formulas(recipe, values, set(judged), known)

    def _known(self, channel: str | None, keys: CharacteristicKeys, *, good: bool) -> float:
        if keys.expect is not None:
            return float(bool(keys.expect) == good)
        process = self.likely(channel, keys.lower, keys.upper)
        inward = -1 if keys.lower is None else 1
        middle = process.mean if len(keys.limits) == 2 else keys.limits[0] + 2 * inward * process.sd
        return middle if good else 3 * keys.limits[0] - 2 * middle

    def with_inputs(self, recipe: str | None, wanted: Mapping[str, float], given: Mapping[str, float]) -> Values:
        """All channels' values, for these values of some. One whose inputs are all settled follows from them."""
        file = self._file
        values = dict(given)
        for name in file.measured_channels(wanted):
            hidden = self.hidden(name)
            if name in wanted or name in values:
                values.setdefault(name, wanted.get(name, 0.0))
            elif hidden.process:
                values[name] = draw(hidden.process, self.rng)
            elif hidden.value is not None:
                values[name] = hidden.value
        for name in self._simplest_first(wanted):
            with suppress(Implausible):  # The station then finds that out for itself.
                values = spread(file, recipe, name, wanted[name], values)
        return values

    def _simplest_first(self, channels: Collection[str]) -> list[str]:
        """A sweep comes last, since it leaves the level of its input to the others."""
        file = self._file
        return sorted(
            channels,
            key=lambda name: (bool(getattr(file.channels[name], "sweep", None)), len(file.dependencies([name]))),
        )

    def on_the_instruments(self, recipe: str | None, wanted: Mapping[str, float]) -> Values:
        values = self.with_inputs(recipe, wanted, {})
        return {name: value for name, value in values.items() if self._file.channels[name].instrument}
