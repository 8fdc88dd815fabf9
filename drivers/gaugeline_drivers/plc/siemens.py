"""The operating states of a Siemens CPU. S7 and OPC UA give them the same numbers."""

from gaugeline_drivers.plc.connection import RUN

_NAMES = {
    0: None,  # A device that has no operating state gives this.
    **dict.fromkeys((8, 9, 20, 21, 37, 38, 40), RUN),  # All but the first are states of a redundant pair.
    **dict.fromkeys((1, 2, 3, 4, 17, 33), "STOP"),
    **dict.fromkeys((5, 6, 7, 35), "STARTUP"),
    10: "HOLD",
    13: "DEFECT",
}


def state_name(number: int) -> str | None:
    return _NAMES.get(number, f"state {number}")
