"""The recipe in force, and the journal's copy of each recipe."""

from contextlib import suppress

from gaugeline.common.errors import JournalError
from gaugeline.records.author import current_author
from gaugeline.records.fault import Code, Fault
from gaugeline.records.journal import Journal
from gaugeline.records.part_ids import fold_id
from gaugeline.records.recipe import Choice, RecipeVersion
from gaugeline.records.restore import Restore
from gaugeline.stationfile.model import StationFile


class Recipes:
    """Knows which recipe is in force, and records each choice and each change of a recipe."""

    def __init__(self, file: StationFile, journal: Journal) -> None:
        self._file = file
        self._journal = journal
        self._author = current_author()
        """Whoever opened or reloaded the station answers for what has changed in its file."""
        self._versions: dict[str, int] = {}
        self.codes = {keys.code: name for name, keys in file.recipes.items() if keys.code}
        self._folded_codes: dict[str, list[str]] = {}
        for code in self.codes:
            self._folded_codes.setdefault(fold_id(code), []).append(code)

        chosen = journal.latest(Choice, "recipe")
        self._last_chosen = chosen.recipe if chosen else file.first_recipe()
        restore = journal.latest(Restore, "journal")
        self._restore_cause = None
        """Set while a restore means that the last choice may be missing from the journal."""
        if restore and not journal.in_force(Choice, "recipe"):
            self._restore_cause = restore.cause
        self.current: str | None = None
        """None if the recipe last chosen has left the file or is in doubt. Another must not silently take its place."""
        if self._last_chosen in file.recipes and not self._restore_cause:
            self.current = self._last_chosen
        self._record_changes()

    def _record_changes(self) -> None:
        """Record each recipe that has changed since it was last used, so that the history has the time and author."""
        # A journal that cannot be written must not stop the station from opening. `version` tries again.
        with suppress(JournalError):
            for name in self._journal.keys(RecipeVersion):
                if name in self._file.recipes:
                    self.version(name)

    def require(self) -> str:
        """The recipe in force. Raises Fault if there is none."""
        if self.current is not None:
            return self.current
        if self._restore_cause:
            problem = f"the journal was {self._restore_cause}, so the recipe may not be {self._last_chosen!r}"
            raise Fault(Code.RECIPE, f"{problem}; choose it, on the page, from the PLC or with `inspect --recipe`")
        if self._last_chosen:
            raise Fault(Code.RECIPE, f"recipe {self._last_chosen!r} is no longer in the file; choose one")
        raise Fault(Code.RECIPE, "there is no recipe; choose one")

    def choose(self, recipe: str) -> None:
        choice = Choice(recipe=self._file.require("recipe", recipe))
        if self._restore_cause:
            self._journal.append(choice)  # Even the same recipe needs a record that is newer than the restore.
        else:
            self._journal.append_once(choice)
        self._last_chosen = recipe
        self.current = recipe
        self._restore_cause = None

    def for_scan(self, scan: str | None, asked: str | None) -> tuple[str | None, str | None]:
        """Give the recipe to change to, and the part's id. A code alone names a kind of part, so it is no id."""
        if not scan or not self.codes:
            return asked, scan
        code = self._longest_code_in(scan)
        if code is None:
            if not asked and self.current and self._file.recipes[self.current].code:
                raise Fault(Code.RECIPE, f"{scan} begins with no recipe's code; scan it again, or add its recipe")
            return asked, scan
        recipe = self.codes[code]
        if asked not in (None, recipe):
            raise Fault(Code.RECIPE, f"{scan} has the code of {recipe!r}, not of {asked!r}; check the part")
        if fold_id(scan) == fold_id(code):
            return recipe, None
        return recipe, scan

    def _longest_code_in(self, scan: str) -> str | None:
        folded = fold_id(scan)
        for length in range(len(folded), 0, -1):
            codes = self._folded_codes.get(folded[:length], [])
            if len(codes) > 1:
                problem = f"{scan} fits the codes {codes[0]} and {codes[1]}, which differ only in case"
                raise Fault(Code.RECIPE, f"{problem}; change one of them in the station file")
            if codes:
                return codes[0]
        return None

    def attempt(self, part: str | None) -> int:
        """Which attempt at this part comes now, from 1."""
        if not part:
            return 0
        return self._journal.last_attempt(part, self.current) + 1

    def check_attempt(self, part: str | None, attempt: int) -> None:
        """Raises Fault if the part has had all the attempts that its recipe allows."""
        most = self._file.recipes[self.require()].max_attempts
        if most and attempt > most:
            attempts = "1 attempt" if most == 1 else f"{most} attempts"
            raise Fault(Code.ATTEMPTS, f"{part} has had its {attempts}; its last verdict stands")

    def version(self, recipe: str) -> int:
        """The `seq` of the journal's copy of the recipe and its channels. The copy is recorded if it is new."""
        if recipe not in self._versions:
            keys = self._file.recipes[recipe]
            used = {name: self._file.channels[name] for name in self._file.dependencies(keys.used_channels)}
            copy = RecipeVersion(
                name=recipe,
                recipe=keys.model_dump(mode="json", exclude_unset=True),
                channels={name: channel.model_dump(mode="json", exclude_unset=True) for name, channel in used.items()},
                company=self._file.station.company,
                by=self._author.by,
                why=self._author.why,
            )
            self._versions[recipe] = self._journal.append_once(copy).seq
        return self._versions[recipe]
