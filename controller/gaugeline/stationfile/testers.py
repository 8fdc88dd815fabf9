"""What a recipe may ask of a tester, which is an instrument with `one_result`."""

from gaugeline.stationfile.channels import DerivedKeys
from gaugeline.stationfile.model import StationFile
from gaugeline.stationfile.problems import Place, Problems
from gaugeline.stationfile.recipes import RecipeKeys


def tester_problems(file: StationFile, place: Place, recipe: RecipeKeys) -> Problems:
    """Whatever would need a second result for one part."""
    requests: set[tuple[str, object]] = set()
    as_text: dict[str, bool] = {}
    for name, channel in recipe.channels.items():
        keys = recipe.characteristics[name]
        testers = file.testers_of([channel]) if channel in file.channels else []
        if not testers:
            continue
        here = (*place, "characteristics", name)
        reason = f"{testers[0]!r} gives one result for each part"
        for key in ("readings", "min_readings", "max_readings"):
            if key in keys.model_fields_set and getattr(keys, key) > 1:
                yield (*here, key), f"{reason}, so there is no second reading; remove it"
        for key in ("between", "reseat"):
            if getattr(keys, key):
                yield (*here, key), f"{reason}, so there is no second reading; remove it"
        if any(_is_sweep_of_a_tester(file, one) for one in file.dependencies([channel])):
            yield here, f"{reason}, so it has no samples for a sweep; read another instrument"
        own = {_request_of(file, one) for one in file.measured_channels([channel]) if file.testers_of([one])}
        if own & requests and not all(action.is_wait for action in keys.before):
            cure = "move these steps to the first characteristic that reads it"
            yield (*here, "before"), f"{reason}, and that has been read by then; {cure}"
        requests |= own
        is_text = isinstance(keys.expect, str)
        if any(as_text.setdefault(one, is_text) != is_text for one in file.measured_channels([channel])):
            yield here, f"{reason}, and its channel is read both as text and as a number; give each its own channel"
    for action in recipe.actions:
        if action.until and action.until in file.channels:
            pushing = [one for one in file.testers_of([action.until]) if file.instruments[one].pushes_results]
            if pushing:
                yield place, f"until = {action.until!r} would use up the one result of {pushing[0]!r}; remove that step"


def _is_sweep_of_a_tester(file: StationFile, channel: str) -> bool:
    keys = file.channels[channel]
    return isinstance(keys, DerivedKeys) and keys.sweep is not None and bool(file.testers_of([channel]))


def _request_of(file: StationFile, channel: str) -> tuple[str, object]:
    """A tester with a query for each of its tests has one result for each query."""
    keys = file.channels[channel]
    instrument = file.instruments[keys.instrument]
    query = getattr(keys, "query", None) or getattr(instrument, "query", None)
    return keys.instrument, None if instrument.pushes_results else query
