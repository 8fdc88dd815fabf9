"""A station's channels and switches, put together."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from gaugeline.bench.channel import Channel, InstrumentChannel, Switch, exchanges, read_exchange
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.sampling import Sampler
from gaugeline.bench.simulator_hooks import SimulatorHooks
from gaugeline.metrology.correction import Implausible
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile

if TYPE_CHECKING:  # They bring scipy, which would double the time that `gaugeline read` takes to start.
    from gaugeline.judging.derivation import State
    from gaugeline.judging.derived import Derived


def read_at_once(pool: InstrumentPool, channels: Sequence[Channel], *, part: bool = False) -> dict[str, float]:
    """One indication of each, in as few exchanges as there can be."""
    asked = [one for one in channels if isinstance(one, InstrumentChannel) and not one.by_hand]
    found = {}
    for together in exchanges(asked):
        for channel, value in zip(together, read_exchange(pool, together, part=part), strict=True):
            if isinstance(value, Fault):
                raise value
            found[channel.name] = value
    return {one.name: found[one.name] if one.name in found else one.read(part=part) for one in channels}


class DerivedChannel(Channel):
    def __init__(
        self,
        name: str,
        file: StationFile,
        pool: InstrumentPool,
        simulator: SimulatorHooks,
        leaves: list[InstrumentChannel],
    ) -> None:
        super().__init__(name, file, pool)
        self.measured_channels, self._file, self._simulator = leaves, file, simulator
        self.in_force: Callable[[], tuple[str | None, State | None]] = lambda: (file.first_recipe(), None)
        """The recipe, and what corrects the inputs. Outside a station nothing does."""

    @property
    def identity(self) -> str | None:  # type: ignore[override]
        named = dict.fromkeys(leaf.identity for leaf in self.measured_channels if leaf.identity)
        return "; ".join(named) or None if all(leaf.prepared_at for leaf in self.measured_channels) else None

    def prepare(self) -> None:
        for leaf in self.measured_channels:
            leaf.prepare()

    def derived(self) -> "Derived":
        from gaugeline.judging.derivation import Corrected, derivation_of
        from gaugeline.judging.derived import Derived

        recipe, state = self.in_force()
        try:
            return Derived(self.name, *derivation_of(self._file, recipe, self.name, state or (lambda *_: Corrected())))
        except Implausible as error:
            raise Fault(Code.FORMULA, f"{self.name}: {error}") from None

    def read(self, *, part: bool = False) -> float:
        leaves = {leaf.name: leaf for leaf in self.measured_channels}
        sampler = Sampler(
            self._pool,
            self._simulator,
            lambda names: read_at_once(self._pool, [leaves[name] for name in names], part=part),
            lambda name: leaves[name].read(),
        )
        reading, self.last_inputs = self.derived().read(sampler)
        return self.checked(reading, part=part)


def wire_channels(
    file: StationFile, pool: InstrumentPool, simulator: SimulatorHooks | None = None
) -> tuple[dict[str, Channel], dict[tuple[str, ...], Switch]]:
    """The channels, and the other switches: by a group's name, or by a recipe's and its check's."""
    leaves = {name: InstrumentChannel(name, file, pool) for name in file.measured_channels(file.channels)}
    channels: dict[str, Channel] = {
        name: leaves.get(name)
        or DerivedChannel(
            name, file, pool, simulator or SimulatorHooks(), [leaves[one] for one in file.measured_channels([name])]
        )
        for name in file.channels
    }
    others: dict[tuple[str, ...], tuple[list[Action], list[str]]] = {
        (name,): (group.release, group.channels) for name, group in file.groups.items()
    }
    for name, recipe in file.recipes.items():
        others |= {(name, check.name): (check.release, list(recipe.channels.values())) for check in recipe.checks}
    switches, reach, alike = {}, [(one.switch, set(one.instruments)) for one in channels.values()], dict[str, Switch]()
    for key, (release, used) in others.items():  # Hundreds of recipes may have one check.
        own, meters = file.default_instrument(used), {one for name in used for one in channels[name].instruments}
        if (same := repr((release, own, sorted(meters)))) not in alike:
            reach.append((alike.setdefault(same, Switch(pool, release, own)), meters))
        switches[key] = alike[same]
    for leaf in leaves.values():
        leaf.switches = [switch for switch, meters in reach if switch.instruments and leaf.keys.instrument in meters]
    return channels, switches
