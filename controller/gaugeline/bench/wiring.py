"""Puts a station's channels, switches and executor together."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gaugeline.bench.channel import Channel, InstrumentChannel, Switch, exchanges
from gaugeline.bench.executor import Executor
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.manual_entry import ManualChannel
from gaugeline.bench.sampling import Sampler
from gaugeline.bench.steps import compile_cleanup, resolved
from gaugeline.metrology.correction import Implausible
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.results import constants_of

if TYPE_CHECKING:  # They bring scipy, which would double the time that `gaugeline read` takes to start.
    from gaugeline.judging.derivation import State
    from gaugeline.judging.derived import Derived


def read_at_once(pool: InstrumentPool, channels: Sequence[Channel], *, part: bool = False) -> dict[str, float]:
    """One indication of each, in as few exchanges as there can be."""
    asked = [one for one in channels if isinstance(one, InstrumentChannel)]
    found = {}
    for exchange in exchanges(pool, asked):
        for channel, value in zip(exchange.channels, exchange.read(part=part), strict=True):
            if isinstance(value, Fault):
                raise value
            found[channel.name] = value
    return {one.name: found[one.name] if one.name in found else one.read(part=part) for one in channels}


class DerivedChannel(Channel):
    """A channel that is worked out from others, by a formula or a sweep."""

    def __init__(
        self, name: str, file: StationFile, executor: Executor, switch: Switch, measured: list[InstrumentChannel]
    ) -> None:
        super().__init__(name, file, executor.pool, switch)
        self._executor = executor
        self.measured_channels = measured
        self._file = file
        self.in_force: Callable[[], tuple[str | None, State | None]] = lambda: (file.first_recipe(), None)
        """Gives the recipe, and what corrects the inputs. Outside a station nothing corrects them."""

    @property
    def identity(self) -> str | None:  # type: ignore[override]
        if not all(one.prepared_at for one in self.measured_channels):
            return None
        return "; ".join(dict.fromkeys(one.identity for one in self.measured_channels if one.identity)) or None

    def prepare(self) -> None:
        for one in self.measured_channels:
            one.prepare()

    def derived(self) -> "Derived":
        from gaugeline.judging.derivation import Corrected, derivation_of
        from gaugeline.judging.derived import Derived

        recipe, state = self.in_force()
        try:
            found = derivation_of(self._file, recipe, self.name, state or (lambda *_: Corrected()), read_only=True)
            return Derived(self.name, *found)
        except Implausible as error:
            raise Fault(Code.FORMULA, f"{self.name}: {error}") from None

    def read(self, *, part: bool = False) -> float:
        def read_inputs(names: Sequence[str]) -> dict[str, float]:
            return read_at_once(self._pool, [self._executor.channels[name] for name in names], part=part)

        reading, self.last_inputs = self.derived().read(Sampler(self._executor, read_inputs, part=part))
        return self.checked(reading, part=part)


class Wiring(NamedTuple):
    """A station's channels, its other switches, and the executor that works them."""

    channels: dict[str, Channel]
    switches: dict[tuple[str, ...], Switch]
    """By a group's name, or by the names of a recipe and its check."""
    executor: Executor


def wire_channels(file: StationFile, pool: InstrumentPool) -> Wiring:
    channels: dict[str, Channel] = {}
    executor = Executor(file, pool, channels)

    meters_behind: dict[Switch, set[str]] = {}
    by_actions: dict[str, Switch] = {}  # Hundreds of recipes may have the same check, and it is one switch.

    def switch(name: str, actions: Sequence[Action], under: Collection[str]) -> Switch:
        release = compile_cleanup(name, actions, file.default_instrument(under))
        found = Switch(pool, release, executor.run_despite_faults)
        found = by_actions.setdefault(repr(release and release.actions), found)
        meters = (file.channels[one].instrument for one in file.measured_channels(under))
        meters_behind.setdefault(found, set()).update(meters)
        return found

    measured: dict[str, InstrumentChannel] = {}
    for name in file.dependencies(file.channels):
        calibration = file.channels[name].calibration
        own = switch(f"channels.{name}.calibration.release", calibration.release if calibration else [], [name])
        if file.channels[name].instrument:
            kind = ManualChannel if file.needs_operator([name]) else InstrumentChannel
            channels[name] = measured[name] = kind(name, file, pool, own)
        else:
            inputs = [measured[one] for one in file.measured_channels([name])]
            channels[name] = DerivedChannel(name, file, executor, own, inputs)

    switches: dict[tuple[str, ...], Switch] = {}
    for name, group in file.groups.items():
        switches[name,] = switch(f"groups.{name}.release", group.release, group.channels)
    for name, recipe in file.recipes.items():
        for check in recipe.checks:
            release = resolved(check.release, None, constants_of(recipe))
            switches[name, check.name] = switch(f"the release of check {check.name}", release, recipe.channels.values())
    for found, meters in meters_behind.items():
        for channel in measured.values():
            if found.instruments and channel.keys.instrument in meters:
                channel.switches.append(found)
    return Wiring(channels, switches, executor)
