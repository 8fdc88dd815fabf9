"""Checks the types of the public API's arguments."""

from gaugeline.common.errors import UsageError


def check_texts(**arguments: object) -> None:
    """A part number or a lot is easily given as a number, which would lose its leading zeros."""
    for name, value in arguments.items():
        if value is not None and not isinstance(value, str):
            raise UsageError(f"{name} {value!r:.40}: give it as text")
