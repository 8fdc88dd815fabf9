"""Compiles a recipe into the steps that the executor runs for each of its parts."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gaugeline.bench.channel import Channel, Exchange, exchanges
from gaugeline.bench.cleanups import VerdictActions, latching_outputs, verdict_actions
from gaugeline.bench.executor import Executor
from gaugeline.bench.steps import (
    Cleanup,
    Compute,
    Measure,
    Parallel,
    Reconnect,
    Step,
    Steps,
    Wait,
    WaitUntil,
    compile_conditions,
    resolved,
)
from gaugeline.inspection.reservations import with_reservations
from gaugeline.records.verdict import Outcome
from gaugeline.stationfile.actions import Action
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import ACTION_LISTS, RecipeKeys
from gaugeline.stationfile.results import constants_of, earlier_results_of, measured_behind, units_of
from gaugeline_drivers.callables import DRIVER_NAME as FUNCTIONS_LINK

T = TypeVar("T")


@dataclass(frozen=True)
class Program:
    """Everything about a part's run that depends only on its recipe."""

    name: str
    keys: RecipeKeys
    steps: Steps
    verdict_actions: Mapping[tuple[Outcome, str | None], VerdictActions]
    """What follows the record, by the verdict and the class."""
    latching_outputs: Cleanup | None
    channels: Mapping[str, Channel]
    """Of each characteristic that is measured."""
    measured_instruments: frozenset[str]
    needs_operator: bool
    texts: frozenset[str]
    """The channels of which only the text is read."""
    tester_exchanges: Mapping[str, Exchange]
    """For each channel of a tester, the one exchange that gives it and all others of the same result."""
    constants: Mapping[str, float]
    earlier: Mapping[str, str]
    """The characteristics whose results of an earlier test are needed, each with the unit that it must have."""
    with_texts: Sequence[Action]
    """The actions whose commands hold the part's id or a tag, each with its instrument named."""
    audit: Mapping[str, int]
    """N for each characteristic that can be read again without steps or a person: every Nth part is audited."""


def compile_recipe(file: StationFile, executor: Executor, name: str) -> Program:
    recipe = file.recipes[name]
    channels = {one: executor.channels[channel] for one, channel in recipe.channels.items()}
    needs_operator = file.needs_operator(recipe.channels.values())
    conditions = compile_conditions(
        file, name, next(iter(channels))
    )  # Only the recipe's own steps are taken from this.
    body: list[Step] = list(conditions.recipe_before)
    if any(isinstance(step, WaitUntil) or (isinstance(step, Wait) and step.seconds) for step in body):
        body.append(Reconnect(conditions.recipe_before))
    body += _characteristics(file, executor, name, channels)
    earlier = {one: units_of(file, name, [f"earlier({one})"])[f"earlier({one})"] for one in earlier_results_of(recipe)}
    texts = _texts(file, recipe, channels)
    return Program(
        name=name,
        keys=recipe,
        steps=with_reservations(file, executor, body, conditions.recipe_after, channels, may_go_back=needs_operator),
        verdict_actions=verdict_actions(file, name),
        latching_outputs=latching_outputs(file, name),
        channels=channels,
        measured_instruments=frozenset(one for channel in channels.values() for one in channel.instruments),
        needs_operator=needs_operator,
        tester_exchanges=_tester_exchanges(file, executor, channels, texts),
        texts=texts,
        constants=constants_of(recipe),
        earlier=earlier,
        with_texts=_with_texts(file, recipe),
        audit={
            one: channel.keys.audit
            for one, channel in channels.items()
            if file.can_audit(recipe.characteristics[one], channel.name)
        },
    )


def _texts(file: StationFile, recipe: RecipeKeys, channels: Mapping[str, Channel]) -> frozenset[str]:
    as_text = {name for name in channels if file.reads_text(name, recipe.characteristics[name])}
    as_number = {one.name for name in channels.keys() - as_text for one in channels[name].measured_channels}
    return frozenset(channels[name].name for name in as_text if not channels[name].needs_operator) - as_number


def _tester_exchanges(
    file: StationFile, executor: Executor, channels: Mapping[str, Channel], texts: frozenset[str]
) -> dict[str, Exchange]:
    measured = dict.fromkeys(one for channel in channels.values() for one in channel.measured_channels)
    of_testers = [one for one in measured if file.testers_of([one.name])]
    return {one.name: exchange for exchange in exchanges(executor.pool, of_testers, texts) for one in exchange.channels}


def _with_texts(file: StationFile, recipe: RecipeKeys) -> list[Action]:
    found: list[Action] = []
    for name, channel in recipe.channels.items():
        found += resolved(recipe.characteristics[name].steps, file.default_instrument([channel]), {})
    own = [action for actions in recipe.on_class.values() for action in actions]
    own += [action for key in ACTION_LISTS for action in getattr(recipe, key)]
    found += resolved(own, file.default_instrument(recipe.channels.values()), {})
    return [action for action in found if action.texts]


def _characteristics(file: StationFile, executor: Executor, name: str, channels: Mapping[str, Channel]) -> list[Step]:
    """In the recipe's order where that matters. Otherwise separate links are read side by side."""
    recipe = file.recipes[name]
    one_by_one = file.needs_operator(recipe.channels.values()) or recipe.ordered or recipe.stop_at_reject
    steps: list[Step] = []
    for batch in _batches(file, executor, recipe, channels, one_by_one=one_by_one):
        if batch[0] in channels:
            conditions = compile_conditions(file, name, batch[0])
            steps.append(Measure(tuple(batch), conditions.before, conditions.between, conditions.after))
        else:
            steps.append(Compute(batch[0]))
    has_steps = any(keys.steps or keys.reseat for keys in recipe.characteristics.values())
    needed = {one for channel in channels.values() for one in channel.needed_instruments}
    if one_by_one or has_steps or not executor.pool.shared.names.isdisjoint(needed):
        return steps

    def links(step: Measure) -> list[str]:
        return [measured.driver.link for one in step.names for measured in channels[one].measured_channels]

    lists = _joined([step for step in steps if isinstance(step, Measure)], links)
    if len(lists) == 1:
        return steps
    # A user's functions may only work on the user's own thread, which runs the first list.
    with_functions = [own for own in lists if any(FUNCTIONS_LINK in links(step) for step in own)]
    lists = [*with_functions, *(own for own in lists if own not in with_functions)]
    return [Parallel(tuple(map(tuple, lists))), *(step for step in steps if isinstance(step, Compute))]


def _batches(
    file: StationFile, executor: Executor, recipe: RecipeKeys, channels: Mapping[str, Channel], *, one_by_one: bool
) -> list[list[str]]:
    """The characteristics of a batch share their exchanges. No batch reaches across one that has steps."""
    measured = list(dict.fromkeys(one for channel in channels.values() for one in channel.measured_channels))
    texts = _texts(file, recipe, channels)
    together = exchanges(executor.pool, measured, texts)
    exchange_of = {one: n for n, exchange in enumerate(together) for one in exchange.channels}
    # A formula takes the noise of its results to be independent, so two of them must not rest on one reading.
    formulas = [name for name, keys in recipe.characteristics.items() if keys.formula]
    sources = {one for name in formulas for one in measured_behind(recipe, name) if one in channels}
    readers = Counter(one for name in sources for one in channels[name].measured_channels)
    section = 0
    uses: dict[str, list[Hashable]] = {}
    for name, keys in recipe.characteristics.items():
        uses[name] = []
        is_of_one_kind = not file.reads_text(name, keys) or channels[name].name in texts
        if keys.steps or one_by_one:
            section += 1
        elif name in channels and not file.has_sweep(channels[name].name) and is_of_one_kind:
            own = channels[name].measured_channels
            if name not in sources or all(readers[one] == 1 for one in own):
                # One loading serves all that ask for it, and must not come between the repeats of any other.
                uses[name] = [(section, "reseat" if keys.reseat else exchange_of[one]) for one in own]
    return _joined(list(recipe.characteristics), uses.__getitem__)


def _joined(items: Sequence[T], uses: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """The items in groups that use something in common, directly or through others. All keep their order."""
    groups: list[tuple[list[int], set[Hashable]]] = []
    for n, item in enumerate(items):
        places = [n]
        used = set(uses(item))
        for group in [group for group in groups if group[1] & used]:
            groups.remove(group)
            places += group[0]
            used |= group[1]
        groups.append((sorted(places), used))
    return [[items[n] for n in places] for places in sorted(places for places, _ in groups)]
