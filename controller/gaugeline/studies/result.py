"""The base of every study's result."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class StudyResult:
    """What a study found. Its fields are those that `--json` prints, so their names are public."""

    warnings: list[str]
