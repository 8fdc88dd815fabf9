"""Turns a validation error into words that name the place, the cause and the cure."""

import re
from collections.abc import Sequence
from typing import Any

from gaugeline.stationfile.problems import Place
from gaugeline_drivers.keys import suggest

_SECRETS = ("password", "token", "url")
_EXPECTED = {
    "missing": "is missing; add it",
    "finite_number": "must be a finite number, not {input}; to have no limit, leave the key out",
    "float_type": "must be a number, not {input}; write it without quotes or unit, with a decimal point",
    "int_type": "must be a whole number, not {input}; write it without quotes or decimal point",
    "bool_type": "must be true or false, not {input}; write it without quotes",
    "string_type": "must be text, not {input}; put it in quotes",
    "list_type": "must be a list, not {input}; put it in [square brackets]",
    "dict_type": "must be a table, not {input}; give it a [heading]",
    "model_type": "must be a table, not {input}; write {{ key = value }}, or give it a [heading]",
    "date_type": "must be a date, not {input}; write it like 2026-03-02, without quotes",
    "greater_than": "must be above {gt}, not {input}",
    "greater_than_equal": "must be at least {ge}, not {input}",
    "less_than": "must be below {lt}, not {input}",
    "less_than_equal": "must be at most {le}, not {input}",
    "too_short": "needs at least {min_length} entries; add some",
    "too_long": "has over the limit of {max_length} entries; remove some",
    "string_too_short": "is empty; fill it in",
    "string_too_long": "is over the limit of {max_length} characters; shorten it",
    "string_pattern_mismatch": "must be the name of a file, not {input}",
    "json_invalid": "is not valid JSON; check quotes and brackets",
    "value_error": "{error}",
}
_SYNTAX_CURES = (
    ("[“”‘’]", "use straight quotes"),
    ("[\u00a0\u200b]", "it holds a no-break or invisible space; retype the line"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point"),
    (r"=\s*[\d.]+\s*%", 'put a percentage in quotes, as in "1%"'),
    (r'"[^"]*\\', "put text with backslashes in 'single quotes'"),
    (r"=\s*[\d.]*[A-Za-z/]", "put text in quotes, and write true and false in lower case"),
)
# For each kind of table: our keys, and the words that other programs use for them. Spelling cannot find these.
_OTHER_WORDS = {
    "characteristics": {
        "lower": "min minimum minvalue low lo lsl ll lowlimit lowerlimit minlimit",
        "upper": "max maximum maxvalue high hi usl ul highlimit upperlimit maxlimit",
        "nominal": "target setpoint nom",
        "tolerance": "tol plusminus",
    },
    "channels": {"noise": "sd std stdev stddev sigma repeatability", "systematic": "uncertainty"},
    "process": {"mean": "average avg mu", "sd": "sigma std stdev stddev"},
}


def explain(errors: Sequence[Any]) -> list[tuple[Place, str]]:
    """The place and the problem of each of pydantic's errors. A place is named only once."""
    found: dict[Place, str] = {}
    for error in errors:
        context: dict[str, Any] = error.get("ctx", {})
        place = tuple(part for part in error["loc"] if part not in ("[key]", "int", "str", "float", "dict"))
        message = _message(error, place, context)
        if "key" in context:
            place = (*place, context["key"])
        found.setdefault(place, message)
    return list(found.items())


def _message(error: Any, place: Place, context: dict[str, Any]) -> str:
    kind = error["type"]
    if kind == "literal_error":
        options = re.findall(r"'([^']*)'", context["expected"])
        cure = suggest(str(error["input"]), options) if options else f"choose {context['expected']}"
        return f"cannot be {error['input']!r:.60}; {cure}"
    if kind == "unknown_key":
        meant = _key_for_other_word(place, str(context["key"]))
        if meant:
            return f"unknown key; did you mean '{meant}'?"
    if kind in _EXPECTED:
        is_secret = bool(place) and place[-1] in _SECRETS
        given = "that" if is_secret else f"{error['input']!r:.60}"
        return _EXPECTED[kind].format(input=given, **context)
    return str(error["msg"])


def _key_for_other_word(table: Place, word: str) -> str | None:
    word = re.sub("[-_ ]", "", word.lower())
    for part in reversed(table[-2:]):  # A table is named by its kind, or by its kind and then its own name.
        if part in _OTHER_WORDS:
            return next((key for key, words in _OTHER_WORDS[str(part)].items() if word in words.split()), None)
    return None


def explain_syntax(text: str, error: ValueError) -> tuple[int, str]:
    """The number of the line that tomllib refuses, and the problem."""
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"line (\d+)", str(error))
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].strip()[:100]
    cause = str(error).partition(" (at ")[0]
    if re.search("twice|overwrite|Duplicate", cause):
        cure = "it is given twice; remove one"
    else:
        cure = next((cure for sign, cure in _SYNTAX_CURES if re.search(sign, line)), "check quotes and brackets")
    line = re.sub(rf"(\b(?:{'|'.join(_SECRETS)})\b).*", r"\1 = …", line)
    return number, f"not valid TOML ({cause:.100}): {line!r}; {cure}"


def dotted(place: Place) -> str:
    """A place as the user would write it, such as recipes.a.checks[1].name."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part:.64}" for part in place)
    text = "".join(parts).removeprefix(".")
    return "".join(character if character.isprintable() else "?" for character in text)


def line_of(text: str, place: Place) -> int | None:
    """The line that comes closest to defining `place`. We must search for it, because tomllib keeps no positions."""
    wanted = [part for part in place if isinstance(part, str)]
    table: list[str] = []
    best_line = None
    best_depth = 0
    for number, line in enumerate(text.split("\n"), 1):
        match = re.match(r"""\s*(?P<heading>\[*)(?P<key>[\w\-."' ]{1,300})(?:\]|=)""", line)
        if not match:
            continue
        path = [part.strip("\"' ") for part in match["key"].split(".")]
        if match["heading"]:
            table = path
        else:
            path = table + path
        path = path[: len(wanted)]
        if len(path) > best_depth and path == wanted[: len(path)]:
            best_line = number
            best_depth = len(path)
    return best_line
