"""Puts a station's channels, switches and executor together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from gaugeline.bench.channel import Channel, InstrumentChannel, Switch, exchanges
from gaugeline.bench.cleanups import releases
from gaugeline.bench.executor import Executor
from gaugeline.bench.instruments import InstrumentPool
from gaugeline.bench.manual_entry import ManualChannel
from gaugeline.bench.sampling import Sampler
from gaugeline.bench.steps import Cleanup
from gaugeline.metrology.correction import Implausible
from gaugeline.records.fault import Code, Fault
from gaugeline.stationfile.model import StationFile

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

    declared = dict(releases(file))
    alike: dict[str, Cleanup] = {}  # Hundreds of recipes may have the same check, and it is one switch.
    for release in declared.values():
        first = alike.get(repr(release.actions), release)
        alike[repr(release.actions)] = replace(first, affects=tuple({*first.affects, *release.affects}))
    made = {key: Switch(pool, release, executor.run_despite_faults) for key, release in alike.items()}
    no_switch = Switch(pool, None, executor.run_despite_faults)

    def switch(*place: str) -> Switch:
        return made[repr(declared[place].actions)] if place in declared else no_switch

    measured: dict[str, InstrumentChannel] = {}
    for name in file.dependencies(file.channels):
        instrument = file.channels[name].instrument
        if instrument:
            kind = ManualChannel if file.needs_operator([name]) else InstrumentChannel
            channels[name] = measured[name] = kind(name, file, pool, switch("channels", name))
            measured[name].switches = [made[key] for key, release in alike.items() if instrument in release.affects]
        else:
            inputs = [measured[one] for one in file.measured_channels([name])]
            channels[name] = DerivedChannel(name, file, executor, switch("channels", name), inputs)
    switches: dict[tuple[str, ...], Switch] = {(name,): switch("groups", name) for name in file.groups}
    for name, recipe in file.recipes.items():
        switches |= {(name, check.name): switch("checks", name, check.name) for check in recipe.checks}
    return Wiring(channels, switches, executor)
