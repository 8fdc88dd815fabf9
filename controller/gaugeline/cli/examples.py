"""The example stations, in an installed wheel or in a checkout."""

from pathlib import Path

from gaugeline.common.errors import UsageError

_PACKAGE = Path(__file__).parents[1]
_FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parents[1] / "config"


def _files() -> dict[str, Path]:
    stations = {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
    return stations | {"service": _FOLDER / "gaugeline@.service"}


def names() -> list[str]:
    return list(_files())


def example(name: str) -> Path:
    """The file of the example with this name."""
    from gaugeline_drivers.keys import suggest

    path = _files().get(name.removesuffix(".toml"))
    if path is None:
        raise UsageError(f"no example is called {name!r}; {suggest(name, names())}")
    return path
