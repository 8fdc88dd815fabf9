"""The example stations, in an installed wheel or in a checkout."""

from pathlib import Path

from gaugeline.common.errors import UsageError

_PACKAGE = Path(__file__).parents[1]
_FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parents[1] / "config"


def example(name: str) -> Path:
    """The file of the example with this name."""
    from gaugeline_drivers.keys import suggest

    known = {path.stem: path for path in _FOLDER.glob("*.toml")} | {"service": _FOLDER / "gaugeline@.service"}
    if name.removesuffix(".toml") not in known:
        raise UsageError(f"no example is called {name!r}; {suggest(name, known)}")
    return known[name.removesuffix(".toml")]
