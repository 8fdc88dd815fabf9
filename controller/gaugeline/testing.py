"""The pytest fixture `simulated_station`, which runs a station file against the simulator."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from gaugeline.inspection.station import Station

__all__ = ["SimulatedStation", "simulated_station"]


class SimulatedStation:
    """The real engine and drivers, talking to simulated instruments over sockets and ptys."""

    def __init__(self, station: "Station") -> None:
        from gaugeline.simulation.simulator import Simulator

        assert isinstance(station.simulator, Simulator)
        self._station, self._simulator = station, station.simulator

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
        """The verdict on one part. `values` gives its true value by channel; others are drawn from the process."""
        from gaugeline.bench.prompts import run_procedure
        from gaugeline.inspection.request import Request, check_part_id
        from gaugeline.records.entry import plain
        from gaugeline.records.tags import check_tags

        station = self._station
        request = Request(
            check_part_id(part), recipe and station.file.require("recipe", recipe), tags=check_tags(tags or {})
        )
        station.apply_request(request)
        run_procedure(station.run_due_procedures())
        own = station.file.recipes[station.recipe].characteristics if station.recipe else {}
        self._simulator.upcoming = {
            name if name in own else station.file.require("channel", name): value
            for name, value in (values or {}).items()
        }
        return dict(plain(station.inspect(request)))

    def calibrate(self, channel: str | None = None) -> list[dict[str, Any]]:
        """Calibrate one channel, or all. The simulator places the standards."""
        from gaugeline.bench.prompts import run_procedure
        from gaugeline.records.alarms import AlarmKind
        from gaugeline.records.entry import plain

        station = self._station
        records = run_procedure(station.calibrate([channel] if channel else None))
        # The simulator places no wrong standard, so a jump is confirmed as a person would confirm it.
        for n, record in enumerate(records):
            if station.clear(AlarmKind.JUMP, record.channel):
                records[n] = run_procedure(station.calibrate([record.channel]))[-1]
        return list(plain(records))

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
    from gaugeline.judging.preflight import load_checked
    from gaugeline.opening import open_station

    with ExitStack() as stack:

        def start(path: str | Path) -> SimulatedStation:
            file = load_checked(Path(path))
            journal = tmp_path_factory.mktemp("station") / "journal.db"
            file = file.model_copy(update={"station": file.station.model_copy(update={"journal": str(journal)})})
            return SimulatedStation(stack.enter_context(open_station(file, simulate=True)))

        yield start
