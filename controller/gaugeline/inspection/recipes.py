"""The recipe in force, which parts it admits, and the journal's copy of each recipe."""

import re
from contextlib import suppress

from msgspec.structs import replace

from gaugeline.common.errors import JournalError
from gaugeline.inspection.file_changes import copy_of_recipe
from gaugeline.inspection.request import Request
from gaugeline.records.attempts import Attempts, attempts_so_far
from gaugeline.records.author import current_author
from gaugeline.records.fault import Code, Fault
from gaugeline.records.journal import Journal
from gaugeline.records.labels import as_in_an_id
from gaugeline.records.mark import MarkKind
from gaugeline.records.mark_index import MarkIndex
from gaugeline.records.part_ids import fold_id
from gaugeline.records.recipe import Choice, RecipeVersion
from gaugeline.records.restore import Restore
from gaugeline.records.tags import tag_value
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.recipes import PART_ID


class Recipes:
    """Knows which recipe is in force, and records each choice and each change of a recipe."""

    def __init__(self, file: StationFile, journal: Journal) -> None:
        self._file = file
        self._journal = journal
        self._marks = MarkIndex(journal)
        self._author = current_author()
        """Whoever opened or reloaded the station answers for what has changed in its file."""
        self._versions: dict[str, int] = {}
        self.codes = {keys.code: name for name, keys in file.recipes.items() if keys.code}
        self._folded_codes: dict[str, list[str]] = {}
        for code in self.codes:
            for folded in {fold_id(code), fold_id(as_in_an_id(code))}:
                self._folded_codes.setdefault(folded, []).append(code)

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

    def attempts(self, part: str | None) -> Attempts | None:
        """Those that the part has had under the recipe in force. None for a part without an id."""
        return attempts_so_far(self._journal, self._marks, part, self.current) if part else None

    def admit(self, request: Request, attempts: Attempts | None) -> None:
        """Raises Fault if the part must not be measured."""
        keys = self._file.recipes[self.require()]
        part = request.part
        scrap = self._marks.last_on_part(part, MarkKind.SCRAP) if part else None
        if scrap:
            problem = f"{part} was scrapped by {scrap.by} ({scrap.why})"
            raise Fault(Code.SCRAPPED, f"{problem}; take it off the line, or withdraw mark {scrap.seq}")
        if keys.require:
            self._check_required(request, keys.require)
        if keys.id_pattern and not re.fullmatch(keys.id_pattern, part or ""):
            problem = f"the id {part or ''!a} does not fit the id_pattern of recipe {self.current}"
            raise Fault(Code.REQUEST, f"{problem}; scan it again, and check the scanner's keyboard layout")
        most = keys.max_attempts
        if most and attempts and attempts.since_rework >= most:
            allowed = "1 attempt" if most == 1 else f"{most} attempts"
            raise Fault(Code.ATTEMPTS, f"{part} has had its {allowed}; its last verdict stands")

    def _check_required(self, request: Request, required: list[str]) -> None:
        tags = {**self._journal.tags, **(request.tags or {})}
        missing = [name for name in required if not (request.part if name == PART_ID else tag_value(tags, name))]
        if missing:
            what = " and ".join("the part's id" if name == PART_ID else f"the tag {name}" for name in missing)
            flags = " ".join("--part ID" if name == PART_ID else f"--tag {name}=VALUE" for name in missing)
            cure = f"give that with the part, on the page, or with `inspect {flags}`"
            raise Fault(Code.REQUIRED, f"recipe {self.current} requires {what}; {cure}")

    def version(self, recipe: str) -> int:
        """The `seq` of the journal's copy of the recipe and its channels. The copy is recorded if it is new."""
        if recipe not in self._versions:
            copy = replace(copy_of_recipe(self._file, recipe), by=self._author.by, why=self._author.why)
            self._versions[recipe] = self._journal.append_once(copy).seq
        return self._versions[recipe]
