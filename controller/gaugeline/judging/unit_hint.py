"""Notices limits that were written in another unit than the channel's, such as ohm on a channel in kohm."""

from collections.abc import Sequence

_FACTORS = {1e3: "1000", 1e6: "a million"}
# A value this near to 1000 times the limits is hardly a real part.
_WITHIN = 1.25


def factor_hint(value: float, expected: Sequence[float], unit: str, what: str = "the limits") -> str:
    """Words to add to a message, if `value` is about 1000 or a million times what is expected, or as much smaller."""
    if not expected or not all(value * one > 0 for one in expected):
        return ""
    least, most = min(map(abs, expected)), max(map(abs, expected))
    for factor, name in _FACTORS.items():
        for scaled, direction in ((abs(value) * factor, "smaller"), (abs(value) / factor, "larger")):
            if least / _WITHIN <= scaled <= most * _WITHIN and most < 100 * least:
                wanted = unit or "the channel's unit"
                return f"; that is about {name} times {direction} than {what}, so check that both are in {wanted}"
    return ""
