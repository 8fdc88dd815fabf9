"""Works out, from a verdict's actions, which of them put its outputs to rest.

After a kill only those are sent. The others would open a gate or print a label for a part that may have gone.
"""

import re
from collections.abc import Hashable, Sequence

from gaugeline.stationfile.actions import Action

_STATE = re.compile(r"(?<![a-z])(?:on|off|open|close?|true|false|high|low)(?![a-z])")
_LAST_VALUE = re.compile(r"(?<=[ =,])[^ =,]+$|(?<=\D)[01]$")


def _output(action: Action) -> Hashable:
    """What an action sets. Two commands set the same output if they differ only in a state, or else in their value."""
    if action.send is None:
        return action.instrument, action.coil, action.address, action.variable
    command, states = _STATE.subn("*", action.send.strip().lower())
    return action.instrument, command if states else _LAST_VALUE.sub("*", command)


def _is_a_pulse(actions: Sequence[Action], places: Sequence[int]) -> bool:
    """Whether the actions at these places, which all set one output, set it and set it back."""
    first, last = places[0], places[-1]
    if first == last:
        return False
    text = actions[last].send
    # Commands with other values, and no wait between them, are more likely the lines of a label.
    return text is None or bool(_STATE.search(text.lower())) or _has_wait(actions[first:last])


def _has_wait(actions: Sequence[Action]) -> bool:
    return any(action.is_wait for action in actions)


def to_rest(actions: Sequence[Action], on_reject: Sequence[Action], on_accept: Sequence[Action]) -> list[Action]:
    """The last action of each pulse. An output that stays as the verdict set it goes to its state for a reject."""
    rejecting = {_output(action): action for action in on_reject if not (action.is_wait or action.formulas)}
    accepting = {_output(action): action for action in on_accept}
    found = []
    for output, places in _by_output(actions).items():
        if _is_a_pulse(actions, places):
            found.append(actions[places[-1]])
        elif output in rejecting and accepting.get(output, rejecting[output]) != rejecting[output]:
            found.append(rejecting[output])
    return found


def with_unknown_rest(actions: Sequence[Action]) -> list[str]:
    """The instruments that get commands before and after a wait, which may or may not be a pulse."""
    unpaired: dict[str, list[int]] = {}
    for places in _by_output(actions).values():
        action = actions[places[0]]
        if action.send is not None and action.instrument and not _is_a_pulse(actions, places):
            unpaired.setdefault(action.instrument, []).extend(places)
    return [name for name, places in unpaired.items() if _has_wait(actions[min(places) : max(places)])]


def _by_output(actions: Sequence[Action]) -> dict[Hashable, list[int]]:
    """The places of the actions that set each output, in the order of the last of them."""
    found: dict[Hashable, list[int]] = {}
    for place, action in enumerate(actions):
        if not action.is_wait:
            output = _output(action)
            found[output] = [*found.pop(output, []), place]
    return found
