"""What an edited station file would change in the recipes, before it is used."""

from collections.abc import Mapping
from hashlib import sha256

from gaugeline.records.entry import Fields, as_json
from gaugeline.records.history import Change, recipe_changes, whole_recipe_change
from gaugeline.records.reader import Reader
from gaugeline.records.recipe import RecipeVersion
from gaugeline.stationfile.model import StationFile


class FileChanges(Fields, frozen=True):
    """The changes of an edited file. `digest` is another one as soon as they are other changes."""

    changes: list[Change]
    digest: str


def copy_of_recipe(file: StationFile, recipe: str) -> RecipeVersion:
    """The recipe and its channels, as the journal records them."""
    keys = file.recipes[recipe]
    used = {name: file.channels[name] for name in file.dependencies(keys.used_channels)}
    return RecipeVersion(
        name=recipe,
        recipe=keys.model_dump(mode="json", exclude_unset=True),
        channels={name: channel.model_dump(mode="json", exclude_unset=True) for name, channel in used.items()},
        company=file.station.company,
    )


def changes_of_file(old: StationFile, edited: StationFile) -> FileChanges:
    changes = _changes({name: copy_of_recipe(old, name) for name in old.recipes}, edited)
    changes += [whole_recipe_change(name, is_lost=False) for name in edited.recipes if name not in old.recipes]
    return FileChanges(changes, sha256(as_json(changes).encode()).hexdigest()[:16])


def changes_since_last_use(journal: Reader, file: StationFile) -> list[Change]:
    """The journal knows only the recipes that were used, so no recipe is called new."""
    latest = (journal.latest(RecipeVersion, name) for name in journal.keys(RecipeVersion))
    return _changes({version.name: version for version in latest if version}, file)


def _changes(known: Mapping[str, RecipeVersion], file: StationFile) -> list[Change]:
    changes: list[Change] = []
    for name, version in known.items():
        if name in file.recipes:
            changes += recipe_changes(version, copy_of_recipe(file, name))
        else:
            changes.append(whole_recipe_change(name, is_lost=True))
    # A channel that many recipes use is named once.
    return list({change.text: change for change in changes}.values())
