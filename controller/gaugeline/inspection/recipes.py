"""The recipe in force, and the journal's copy of it."""

from gaugeline.records.fault import Code, Fault
from gaugeline.records.journal import Journal
from gaugeline.records.recipe import Choice, RecipeVersion
from gaugeline.records.restore import Restore
from gaugeline.stationfile.model import StationFile


class Recipes:
    def __init__(self, file: StationFile, journal: Journal) -> None:
        self._file, self._journal = file, journal
        chosen, restore = journal.latest(Choice, "recipe"), journal.latest(Restore, "journal")
        self._doubt = restore.cause if restore and not journal.in_force(Choice, "recipe") else None
        self._name = chosen.recipe if chosen else file.first_recipe()
        self.current = self._name if self._name in file.recipes and not self._doubt else None
        """None if the one last chosen has left the file or is in doubt: another must not silently take its place."""
        self._versions: dict[str, int] = {}
        self.codes = {keys.code: name for name, keys in file.recipes.items() if keys.code}

    def require(self) -> str:
        if self._doubt:
            cure = "choose it, on the page, from the PLC or with `inspect --recipe`"
            raise Fault(Code.RECIPE, f"the journal was {self._doubt}, so the recipe may not be {self._name!r}; {cure}")
        if self.current is None:
            problem = f"recipe {self._name!r} is no longer in the file" if self._name else "there is no recipe"
            raise Fault(Code.RECIPE, f"{problem}; choose one")
        return self.current

    def choose(self, recipe: str) -> None:
        record = self._journal.append if self._doubt else self._journal.append_once
        record(Choice(recipe=self._file.require("recipe", recipe)))
        self._name, self.current, self._doubt = recipe, recipe, None

    def for_scan(self, scan: str | None, asked: str | None) -> tuple[str | None, str | None]:
        """The recipe to change to, and the part's id: a code alone names a kind of part, not one."""
        starts = (scan[:length] for length in range(len(scan), 0, -1)) if scan and self.codes else ()
        if code := next((start for start in starts if start in self.codes), None):
            if asked in (None, self.codes[code]):
                return self.codes[code], None if scan == code else scan
            raise Fault(Code.RECIPE, f"{scan} has the code of {self.codes[code]!r}, not of {asked!r}; check the part")
        if scan and not asked and self.current and self._file.recipes[self.current].code:
            raise Fault(Code.RECIPE, f"{scan} begins with no recipe's code; scan it again, or add its recipe")
        return asked, scan

    def attempt(self, part: str | None) -> int:
        """Which attempt at this part comes now, from 1. A fault uses up none."""
        return self._journal.last_attempt(part, self.current) + 1 if part else 0

    def check_attempt(self, part: str | None, attempt: int) -> None:
        most = self._file.recipes[self.require()].max_attempts
        if most and attempt > most:
            raise Fault(Code.ATTEMPTS, f"{part} has had its {most} attempt{'s' * (most > 1)}; its last verdict stands")

    def version(self, recipe: str) -> int:
        """The number of the journal's copy of the recipe, with the channels that it reads."""
        if recipe not in self._versions:
            keys = self._file.recipes[recipe]
            used = {name: self._file.channels[name] for name in self._file.dependencies(keys.channels.values())}
            copy = RecipeVersion(
                name=recipe,
                recipe=keys.model_dump(mode="json", exclude_unset=True),
                channels={name: channel.model_dump(mode="json", exclude_unset=True) for name, channel in used.items()},
            )
            self._versions[recipe] = self._journal.append_once(copy).seq
        return self._versions[recipe]
