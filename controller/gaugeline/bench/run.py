"""What steps are run for: a part, or a list of actions alone."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from gaugeline.bench.steps import Acquire, Compute, Measure, Reconnect, Release, Steps


class Run:
    """Takes the readings that the executor asks for, and says when there are enough. This base has no readings."""

    is_over = False
    """Nothing more is to be measured or computed."""
    texts: Mapping[str, str] = MappingProxyType({})
    """What `part_id()` and each `tag()` stand for, in an action's `with`."""

    def values(self) -> Mapping[str, float]:
        """The constants and the results so far, for an action's `with`."""
        return {}

    def read_round(self, step: Measure, names: Sequence[str]) -> Sequence[str]:
        """Take one more reading of each, and give those that need another."""
        raise NotImplementedError

    def measured(self, step: Measure) -> None:
        """Called when the step and its clean-up are done."""

    def compute(self, step: Compute) -> None:
        raise NotImplementedError

    def take_back(self, steps: Steps, position: int) -> int:
        """The operator has withdrawn the last reading, during the step at `position`. Gives the step to go on from."""
        return position

    def prepare(self, step: Acquire) -> None:
        """Get the instruments ready, now that the station has them."""

    def steps_to_repeat(self, step: Reconnect) -> Steps:
        return ()

    def check_unchanged(self, step: Release) -> None:
        """Raise Fault if one of the instruments may have lost its state since it was prepared."""
