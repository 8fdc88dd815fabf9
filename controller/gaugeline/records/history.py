"""What people changed: limits and rules, cleared alarms, confirmed jumps, trims, archives and clean-ups.

The changes are worked out from the ordinary records, so journals of older formats have a history too, without names.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

from gaugeline.records.alarm_table import ClearedBy
from gaugeline.records.alarms import Alarm, AlarmKind, AlarmState
from gaugeline.records.archive import Archive
from gaugeline.records.calibration import Trim, TrimState
from gaugeline.records.entry import Entry, Fields
from gaugeline.records.given_up import GivenUp
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.reader import END, Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.records.verdict import Verdict

What = Literal["limits", "rule", "recipe", "channel", "alarm", "jump", "trim", "archive", "mark", "clean-up"]

_LIMIT_KEYS = {"lower", "upper", "nominal", "tolerance", "expect", "classes", "record_only"}
_RULE_KEYS = {
    *("rule", "readings", "guard", "confidence", "accept_at_limit", "min_readings", "max_readings"),
    *("early_reject", "reseat", "false_accept", "false_reject", "process"),
}


class Change(Fields, frozen=True, kw_only=True):
    """One line of the history."""

    time: str
    what: What
    subject: str
    """A recipe, `recipe/characteristic`, a channel, the subject of an alarm, or a file."""
    before: dict[str, Any]
    after: dict[str, Any]
    """Only the keys that changed. None means that the key was not set."""
    by: str | None
    why: str | None
    text: str
    """What changed, as a sentence without the time and the author."""
    recipe: str | None = None
    record: tuple[str, int] | None = None
    """The kind and `seq` of its record. None for a change that is not yet in use."""

    @property
    def author(self) -> str:
        """Who and why, in words."""
        who = f"by {self.by}" if self.by else "nobody was named"
        return f"{who}: {self.why}" if self.why else who


def changes(journal: Reader) -> list[Change]:
    """The whole history, oldest first."""
    found: list[Change] = []
    latest: dict[str, RecipeVersion] = {}
    for version in journal.entries(RecipeVersion):
        if version.name in latest:
            found += recipe_changes(latest[version.name], version)
        latest[version.name] = version
    found += _cleared_alarms(journal)
    found += _trims(journal)
    found += _archives(journal)
    found += _marks(journal)
    found += _given_up(journal)
    return _in_order(journal, found)


def changes_between(journal: Reader, attempts: Sequence[Verdict]) -> list[Change]:
    """What changed between a part's first and last attempt: in its recipes, and in the state of the gauge."""
    if len(attempts) < 2:
        return []
    found: list[Change] = []
    for recipe in dict.fromkeys(verdict.recipe for verdict in attempts):
        used = [verdict.recipe_version for verdict in attempts if verdict.recipe == recipe and verdict.recipe_version]
        if recipe and used:
            found += _changes_of_one_recipe(journal, recipe, min(used), max(used))
    start = journal.id_of(Verdict.KIND, min(verdict.seq for verdict in attempts))
    end = journal.id_of(Verdict.KIND, max(verdict.seq for verdict in attempts))
    of_the_gauge = (*_cleared_alarms(journal), *_trims(journal), *_given_up(journal))
    found += [change for change in of_the_gauge if start <= place_of(journal, change) <= end]
    return _in_order(journal, found)


def place_of(journal: Reader, change: Change) -> int:
    """The `id` of its record. Times cannot give the order, because a clock may go back."""
    return journal.id_of(*change.record) if change.record else END


def _in_order(journal: Reader, found: list[Change]) -> list[Change]:
    return sorted(found, key=partial(place_of, journal))


def _changes_of_one_recipe(journal: Reader, recipe: str, first: int, last: int) -> list[Change]:
    found: list[Change] = []
    newer = None
    for version in journal.history(RecipeVersion, recipe):
        if version.seq < first:
            break
        if newer:
            found = [*recipe_changes(version, newer), *found]
        if version.seq <= last:
            newer = version
    return found


def recipe_changes(old: RecipeVersion, new: RecipeVersion) -> Iterator[Change]:
    def change(what: What, subject: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[Change]:
        keys = [key for key in {**before, **after} if before.get(key) != after.get(key)]
        if keys:
            before = {key: before.get(key) for key in keys}
            after = {key: after.get(key) for key in keys}
            text = f"{what} of {subject}: {_in_words(before, after)}"
            if what in ("recipe", "channel"):
                text = f"{what} {subject}: {_in_words(before, after)}"
            yield _change(new, what, subject, before, after, text, recipe=new.name)

    old_characteristics = old.recipe["characteristics"]
    new_characteristics = new.recipe["characteristics"]
    for name in {**old_characteristics, **new_characteristics}:
        if (name in old_characteristics) != (name in new_characteristics):
            is_lost = name in old_characteristics
            text = f"{new.name}/{name} is {'LOST: it is no longer checked' if is_lost else 'a new characteristic'}"
            before, after = {"checked": is_lost}, {"checked": not is_lost}
            yield _change(new, "recipe", f"{new.name}/{name}", before, after, text, recipe=new.name)
        old_topics = _by_topic(old_characteristics.get(name, {}))
        new_topics = _by_topic(new_characteristics.get(name, {}))
        for what in old_topics:
            yield from change(what, f"{new.name}/{name}", old_topics[what], new_topics[what])
    # The order matters, because it is the order of measuring.
    old_keys = old.recipe | {"characteristics": list(old_characteristics)}
    new_keys = new.recipe | {"characteristics": list(new_characteristics)}
    yield from change("recipe", new.name, old_keys, new_keys)
    for name in old.channels:
        if name in new.channels:
            yield from change("channel", name, _flat(old.channels[name]), _flat(new.channels[name]))


def whole_recipe_change(name: str, *, is_lost: bool) -> Change:
    text = f"recipe {name} is {'no longer in the file' if is_lost else 'new'}"
    return _change(Entry(), "recipe", name, {"listed": is_lost}, {"listed": not is_lost}, text, recipe=name)


def _by_topic(keys: Mapping[str, Any]) -> dict[What, dict[str, Any]]:
    """Sort a characteristic's keys into limits, rule and the rest."""
    topics: dict[What, dict[str, Any]] = {"limits": {}, "rule": {"rule": "adaptive"}, "recipe": {}}
    for key, value in keys.items():
        if key in _LIMIT_KEYS:
            topics["limits"][key] = value
        elif key in _RULE_KEYS:
            topics["rule"][key] = value
        else:
            topics["recipe"][key] = value
    return topics


def _flat(value: Any, path: str = "") -> dict[str, Any]:
    """Give nested tables dotted keys, so that a change names only the key that changed."""
    if isinstance(value, dict):
        children = list(value.items())
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        children = list(enumerate(value, 1))
    else:
        return {path: value}
    flat: dict[str, Any] = {}
    for key, child in children:
        flat |= _flat(child, f"{path}.{key}" if path else str(key))
    return flat


def _in_words(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    def shown(value: object) -> str:
        return "not set" if value is None else json.dumps(value, ensure_ascii=False)

    return ", ".join(f"{key} from {shown(before.get(key))} to {shown(after[key])}" for key in after)


def _cleared_alarms(journal: Reader) -> Iterator[Change]:
    for alarm in journal.entries(Alarm):
        if alarm.state is not AlarmState.CLEARED or alarm.by_itself or not alarm.policy.clearable:
            continue
        # Formats 1 and 2 did not record whether a person cleared an alarm.
        if not alarm.by and alarm.policy.cleared_by is ClearedBy.EITHER:
            continue
        before = {"kind": alarm.kind, "state": AlarmState.RAISED, "message": alarm.message}
        after = {"state": AlarmState.CLEARED}
        if alarm.kind is AlarmKind.JUMP:
            text = f"the jump of {alarm.subject} was confirmed ({alarm.message})"
            yield _change(alarm, "jump", alarm.subject, before, after, text)
        else:
            text = f"the alarm {alarm.kind} of {alarm.subject} was cleared ({alarm.message})"
            yield _change(alarm, "alarm", alarm.subject, before, after, text)


def _trims(journal: Reader) -> Iterator[Change]:
    knobs_at_start: dict[str, dict[str, float]] = {}
    for trim in journal.entries(Trim):
        before = knobs_at_start.get(trim.channel, {})
        if trim.state is TrimState.STARTED:
            knobs_at_start[trim.channel] = trim.knobs
        elif trim.state is TrimState.DONE and trim.knobs != before:
            text = f"{trim.channel} was trimmed: {_in_words(before, trim.knobs)}"
            yield _change(trim, "trim", trim.channel, before, trim.knobs, text)


def _given_up(journal: Reader) -> Iterator[Change]:
    for record in journal.entries(GivenUp):
        text = f"a clean-up was given up ({record.fault})"
        yield _change(record, "clean-up", record.cleanup, {"fault": record.fault}, {"state": "given up"}, text)


def _archives(journal: Reader) -> Iterator[Change]:
    for archive in journal.entries(Archive):
        text = f"{archive.verdicts} verdicts from before {archive.before} were moved to {archive.file}"
        yield _change(archive, "archive", archive.file, {}, {"first": archive.first, "last": archive.last}, text)


def _marks(journal: Reader) -> Iterator[Change]:
    for mark in MarkIndex(journal, live=False).all:
        after = {"as": mark.kind, "verdict": mark.verdict, "withdraws": mark.withdraws}
        yield _change(mark, "mark", mark.part or f"#{mark.verdict}", {}, after, mark.text, recipe=mark.recipe)


def _change(
    record: Entry,
    what: What,
    subject: str,
    before: Mapping[str, Any],
    after: Mapping[str, Any],
    text: str,
    recipe: str | None = None,
) -> Change:
    return Change(
        time=record.time,
        what=what,
        subject=subject,
        before=dict(before),
        after=dict(after),
        by=record.by or None,
        why=record.why or None,
        text=text,
        recipe=recipe,
        record=(record.KIND, record.seq) if record.seq else None,
    )
