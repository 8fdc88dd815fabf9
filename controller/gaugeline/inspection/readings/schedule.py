"""In which order a recipe's characteristics are read, and which of them together."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gaugeline.bench.channel import Channel, InstrumentChannel, exchanges
from gaugeline.bench.instruments import instruments_in
from gaugeline.stationfile.model import StationFile

T = TypeVar("T")


def _joined(items: Sequence[T], uses: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """Those that use something in common, directly or through others; all in their first order."""
    found: list[tuple[list[int], set[Hashable]]] = []
    for n, item in enumerate(items):
        own = set(uses(item))
        touching = [one for one in found if one[1] & own]
        found = [one for one in found if one not in touching]
        found.append(
            (sorted([n, *(m for places, _ in touching for m in places)]), own.union(*(u for _, u in touching)))
        )
    return [[items[n] for n in places] for places in sorted(places for places, _ in found)]


@dataclass(frozen=True)
class Schedule:
    queues: list[list[list[str]]]
    """Queues run side by side, and the batches of one in turn. A batch's characteristics share their exchanges."""
    measured_channels: list[InstrumentChannel]
    own: str | None
    """The instrument of an action that names none."""
    relied_on: list[str]
    """Those that actions set up."""
    switches: list[str]
    """Those that could put something else under a channel."""
    by_hand: bool

    @classmethod
    def of(cls, file: StationFile, channels: Mapping[str, Channel], name: str) -> "Schedule":
        recipe = file.recipes[name]
        read = {one: channels[channel] for one, channel in recipe.channels.items()}
        leaves = list(dict.fromkeys(leaf for channel in read.values() for leaf in channel.measured_channels))
        exchange = {leaf: n for n, together in enumerate(exchanges(leaves)) for leaf in together}
        by_hand, own = any(leaf.by_hand for leaf in leaves), file.default_instrument(recipe.channels.values())
        stretch, uses, relied_on = 0, dict[str, list[Hashable]](), instruments_in(recipe.before, own)
        for one, keys in recipe.characteristics.items():
            relied_on += instruments_in(keys.steps, read[one].default_instrument)
            sweeps = any(
                getattr(file.channels[behind], "sweep", None) for behind in file.dependencies([read[one].name])
            )
            apart = bool(keys.steps) or by_hand or recipe.ordered or recipe.stop_at_reject
            stretch += apart
            alone = apart or sweeps or isinstance(keys.expect, str)
            uses[one] = [] if alone else [(stretch, exchange[leaf]) for leaf in read[one].measured_channels]
        batches = _joined(list(read), uses.__getitem__)

        def links(batch: list[str]) -> list[str]:
            return [""] if stretch else [leaf.driver.link for one in batch for leaf in read[one].measured_channels]

        switches = list(
            dict.fromkeys(name for leaf in leaves for switch in leaf.switches for name in switch.instruments)
        )
        others = [name for name in dict.fromkeys(relied_on) if name not in switches]
        return cls(_joined(batches, links), leaves, own, others, switches, by_hand)
