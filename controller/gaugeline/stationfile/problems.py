"""How a check of the station file reports what it finds."""

from collections.abc import Iterable, Iterator

from gaugeline_drivers.keys import suggest

Place = tuple[str | int, ...]
"""The path to a key, such as ("channels", "r", "noise")."""
Problems = Iterator[tuple[Place, str]]


def unknown_name(place: Place, kind: str, name: str | None, known: Iterable[str]) -> Problems:
    if name is not None and name not in known:
        yield place, f"no {kind} is called {name!r}; {suggest(name, known)}"
