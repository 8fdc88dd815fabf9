"""The true values of simulated parts, masters and check parts, on every channel behind their characteristics."""

import math
import random
from collections.abc import Mapping
from contextlib import suppress

from gaugeline.metrology.correction import Implausible
from gaugeline.stationfile.common import ProcessKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import CharacteristicKeys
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
    def __init__(self, file: StationFile, rng: random.Random) -> None:
        self._file, self.rng = file, rng

    def hidden(self, channel: str) -> SimulatedChannelKeys:
        return self._file.simulation.channels.get(channel, _NOTHING_HIDDEN)

    def likely(self, channel: str, lower: float | None, upper: float | None) -> ProcessKeys:
        """A process for a characteristic that states none: about one part in twenty is bad."""
        if lower is not None and upper is not None:
            return ProcessKeys(mean=(lower + upper) / 2, sd=(upper - lower) / 4)
        limit = (upper if lower is None else lower) or 0.0
        sd = 4 * (self._file.channels[channel].noise or 0) or abs(limit) / 20 or 1.0
        return ProcessKeys(mean=limit + (-1.65 if lower is None else 1.65) * sd, sd=sd)

    def usual(self, channel: str) -> ProcessKeys | None:
        used = self._file.characteristic_on(channel)
        keys = self._file.recipes[used[0]].characteristics[used[1]] if used else None
        return self.likely(channel, keys.lower, keys.upper) if keys else None

    def typical(self, channel: str) -> float:
        hidden, usual = self.hidden(channel), self.usual(channel)
        sure, value = guess(self._file, None, channel)
        return hidden.value if hidden.value is not None else usual.mean if usual else value if sure else 1.0

    def drawn(self, channel: str, keys: CharacteristicKeys) -> float:
        hidden = self.hidden(channel)
        if hidden.value is not None:
            return hidden.value
        if keys.expect is not None:
            return float(bool(keys.expect) != (self.rng.random() < _NO_GO))
        return draw(hidden.process or keys.process or self.likely(channel, keys.lower, keys.upper), self.rng)

    def known(self, channel: str, keys: CharacteristicKeys, *, good: bool) -> float:
        """Clearly good, or clearly bad."""
        if keys.expect is not None:
            return float(bool(keys.expect) == good)
        process, inward = self.likely(channel, keys.lower, keys.upper), -1 if keys.lower is None else 1
        middle = process.mean if len(keys.limits) == 2 else keys.limits[0] + 2 * inward * process.sd
        return middle if good else 3 * keys.limits[0] - 2 * middle

    def dependencies(self, recipe: str | None, wanted: Mapping[str, float], given: Mapping[str, float]) -> Values:
        """All channels' values, for these values of some. One whose inputs are all settled follows from them."""
        file, values = self._file, dict(given)
        for name in file.measured_channels(wanted):
            hidden = self.hidden(name)
            if name in wanted or name in values:
                values.setdefault(name, wanted.get(name, 0.0))
            elif hidden.process or hidden.value is not None:
                values[name] = draw(hidden.process, self.rng) if hidden.process else hidden.value or 0.0
        # A sweep comes last, since it leaves its input's level to the others.
        for name in sorted(
            wanted, key=lambda name: (bool(getattr(file.channels[name], "sweep", None)), len(file.dependencies([name])))
        ):
            with suppress(Implausible):  # The station then finds that out for itself.
                values = spread(file, recipe, name, wanted[name], values)
        return values
