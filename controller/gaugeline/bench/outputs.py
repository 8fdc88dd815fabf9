"""Works out, from a verdict's actions, which of them put its outputs to rest.

After a kill only those are sent. The others would open a gate or print a label for a part that may have gone.
"""

import re
from collections.abc import Hashable, Iterable, Sequence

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


def ends_of_pulses(actions: Sequence[Action]) -> list[Action]:
    return [actions[places[-1]] for places in _by_output(actions).values() if _is_a_pulse(actions, places)]


def latches(on_reject: Sequence[Action], on_accept: Iterable[Sequence[Action]]) -> list[Action]:
    """The actions of a reject whose outputs an accept, of any class, leaves in another state."""
    accepting = [_last_states(actions) for actions in on_accept]
    return [
        action
        for output, action in _last_states(on_reject).items()
        if not action.formulas and any(states.get(output, action) != action for states in accepting)
    ]


def not_set_by(actions: Sequence[Action], others: Sequence[Action]) -> list[Action]:
    return [action for action in actions if _output(action) not in _by_output(others)]


def _last_states(actions: Sequence[Action]) -> dict[Hashable, Action]:
    return {output: actions[places[-1]] for output, places in _by_output(actions).items()}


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
