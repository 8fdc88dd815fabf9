"""The plant around the instruments."""

from collections.abc import Mapping


class SimulatorHooks:
    """In a real plant, parts arrive and hands move standards unprompted. A simulated one must be told."""

    simulated = False

    def new_part(self, recipe: str) -> None:
        pass

    def place(self, standards: Mapping[str, str]) -> None:
        pass

    def place_check(self, recipe: str, expect: str | None) -> None:
        pass

    def seat(self, channel: str, value: float) -> None:
        pass

    def start_characteristic(self, characteristic: str) -> None:
        pass

    def turn(self, sweep: str, sample: int | None) -> None:
        pass
