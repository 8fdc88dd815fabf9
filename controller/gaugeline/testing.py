"""The pytest fixture `simulated_station`, which runs a station file against the simulator."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from gaugeline.api.station import Station

__all__ = ["SimulatedStation", "simulated_station"]


class SimulatedStation:
    """The real engine and drivers, talking to simulated instruments over sockets and ptys."""

    def __init__(self, station: "Station") -> None:
        from gaugeline.simulation.simulator import Simulator

        simulator = station._engine.simulator
        assert isinstance(simulator, Simulator)
        self._station = station
        self._simulator = simulator

    @property
    def truth(self) -> dict[str, float]:
        """The true values of the last part, by channel; and by characteristic where one channel reads several."""
        return dict(self._simulator.truth)

    def inspect(
        self,
        part: str | None = None,
        *,
        values: Mapping[str, float] | None = None,
        recipe: str | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        """The verdict on one part. `values` gives its true values by channel or characteristic.

        The others are drawn from the process.
        """
        file = self._station._engine.file
        for name in values or {}:
            if not any(name in keys.characteristics for keys in file.recipes.values()):
                file.require("channel", name)
        self._simulator.upcoming = dict(values or {})
        return self._station.inspect(part, recipe=recipe, tags=tags).to_dict()

    def calibrate(self, channel: str | None = None) -> list[dict[str, Any]]:
        """Calibrate one channel, or all. The simulator places the standards."""
        from gaugeline.records.alarms import AlarmKind

        records = []
        for calibration in self._station.calibrate(channel):
            # The simulator places no wrong standard, so a jump is confirmed as a person would confirm it.
            if self._station._engine.clear(AlarmKind.JUMP, calibration.channel):
                calibration = self._station.calibrate(calibration.channel)[-1]
            records.append(calibration.to_dict())
        return records

    def inject(self, instrument: str, fault: str) -> None:
        """Spoil the next reading or part; or all of them, with stuck or unplug."""
        self._simulator.inject(instrument, fault)

    def drift(self, channel: str, amount: float) -> None:
        """Make a gauge read `amount` higher from now on."""
        self._simulator.shift(channel, amount)

    def mend(self) -> None:
        """End every injected fault, and clear the alarms."""
        self._simulator.mend()
        self._station.clear()


@pytest.fixture
def simulated_station(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[[str | Path], SimulatedStation]]:
    """A function from a station file's path to a SimulatedStation, with a new journal in a temporary folder."""
    from gaugeline.api.station import Station

    with ExitStack() as stack:

        def start(path: str | Path) -> SimulatedStation:
            journal = tmp_path_factory.mktemp("station") / "journal.db"
            return SimulatedStation(stack.enter_context(Station(path, simulate=True, journal=journal)))

        yield start
