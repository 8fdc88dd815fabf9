"""Which channel `read` and the live studies take, and which steps they run around it."""

from gaugeline.bench.steps import Conditions, conditions_for
from gaugeline.common.errors import UsageError
from gaugeline.stationfile.model import StationFile
from gaugeline_drivers.keys import suggest


def choose_channel(
    file: StationFile, channel: str | None, characteristic: str | None, recipe: str | None
) -> tuple[str, Conditions]:
    """The channel need not be named if the characteristic tells it, or if the file has only one."""
    if recipe is not None and characteristic is None:
        raise UsageError("--recipe says where to find --characteristic; give that too")
    if characteristic is not None:
        recipes = [file.require("recipe", recipe)] if recipe else list(file.recipes)
        measured = {name: used for one in reversed(recipes) for name, used in file.recipes[one].channels.items()}
        if characteristic not in measured:
            cure = suggest(characteristic, measured)
            raise UsageError(f"--characteristic: none called {characteristic!r:.80} reads a channel; {cure}")
        channel = channel or measured[characteristic]
    if channel is None and len(file.channels) != 1:
        raise UsageError(f"name the channel to read, after the station file: {', '.join(file.channels)}")
    channel = file.require("channel", channel or next(iter(file.channels)))
    return channel, conditions_for(file, channel, characteristic, recipe)
