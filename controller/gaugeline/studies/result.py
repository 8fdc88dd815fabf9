"""The base of every study's result."""

import msgspec


class StudyResult(msgspec.Struct, frozen=True, kw_only=True):
    """What a study found. Its fields are those that `--json` prints, so their names are public."""

    warnings: list[str]
