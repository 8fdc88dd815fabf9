"""The moments of a station's work that a simulated plant must hear of."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

from gaugeline.bench.steps import WaitUntil


class SimulatorHooks:
    """Does nothing. In a real plant, parts arrive and people move standards without the station's help."""

    simulated = False

    def new_part(self, recipe: str, earlier: Mapping[str, float] | None = None) -> None:
        """`earlier` has the values of earlier() and hours_since() for this part."""

    def place(self, standards: Mapping[str, str]) -> None:
        """A person has put these standards on these channels, and taken all others off."""

    def place_check(self, recipe: str, expect: str | None) -> None:
        """A person or a switch has put a check part on the gauge."""

    def seat(self, channel: str, value: float) -> None:
        """A person has loaded a master of this value."""

    def start_characteristic(self, characteristic: str) -> None:
        """The steps before a characteristic's first reading are done."""

    def reseat(self, characteristic: str) -> None:
        """The part has been loaded again for this characteristic."""

    def meeting(self, condition: WaitUntil) -> AbstractContextManager[None]:
        """The station waits for this condition during the block."""
        return nullcontext()

    def turn(self, sweep: str, sample: int | None) -> None:
        """A sweep is about to take this sample, or has ended."""

    def start_burst(self, sweep: str) -> None:
        """The next query asks for all samples of this sweep."""
