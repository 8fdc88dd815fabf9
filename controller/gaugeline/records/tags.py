"""Labels such as lot and operator, which go into every record. The case of a tag's name makes no difference."""

from collections.abc import Iterable, Mapping

from gaugeline.common.errors import UsageError
from gaugeline.records.entry import Entry

MAX_TAGS = 16
MAX_NAME = 32
MAX_VALUE = 64


class KeptTags(Entry, frozen=True, kw_only=True):
    """The tags that stay in force until somebody changes them."""

    KIND = "tags"
    KEY = "station"
    TAGGED = False


def tag_value(tags: Mapping[str, str] | None, name: str) -> str | None:
    """The value of a tag, whatever the case of its name."""
    if not tags:
        return None
    if name in tags:
        return tags[name]
    wanted = name.casefold()
    for other, value in tags.items():
        if other.casefold() == wanted:
            return value
    return None


def respell_tags(tags: Mapping[str, str], known: Iterable[str]) -> dict[str, str]:
    """Spell each name as the station file does, so that `Lot` replaces `lot`."""
    known = list(known)
    spellings = {name.casefold(): name for name in known}
    respelled = {}
    for name, value in tags.items():
        spelling = name if name in known else spellings.get(name.casefold(), name)
        respelled[spelling] = value
    return respelled


def check_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Validate tags, and drop the spaces at their ends. Of two names that differ only in case, the last counts."""
    if len(tags) > MAX_TAGS:
        raise UsageError(f"tags: give at most {MAX_TAGS}")
    checked = {}
    for name, value in tags.items():
        fits = name.strip() and len(name) <= MAX_NAME and len(value) <= MAX_VALUE
        if not (fits and name.isprintable() and value.isprintable()):
            cure = f"give a name of 1 to {MAX_NAME} printable characters, and a value of at most {MAX_VALUE}"
            raise UsageError(f"tag {name!a:.40}: {cure}")
        checked[name.strip().casefold()] = (name.strip(), value.strip())
    return dict(checked.values())


def parse_tags(pairs: Iterable[str] | None) -> dict[str, str]:
    """Read the values of `--tag`."""
    tags: dict[str, str] = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"--tag: {pair!a:.40} has no = sign; write it like lot=L7")
        tags.pop(name, None)
        tags[name] = value
    return check_tags(tags)
