"""Numbers written for people."""

import math


def measured(value: float | None, uncertainty: float | None = None) -> str:
    """A value, rounded at the second significant digit of its uncertainty."""
    if value is None:
        return "-"
    if not uncertainty:
        return f"{value:.10g}"
    decimals = 1 - math.floor(math.log10(uncertainty))
    if decimals > 9:
        exponent = math.floor(math.log10(abs(value) or uncertainty))
        digits = max(min(decimals + exponent, 12), 0)
        return f"{value:.{digits}e}"
    return f"{value:.{max(decimals, 0)}f}"


def ppm(share: float | None) -> str:
    if share is None:
        return "-"
    if share >= 1e-5:
        return f"{share * 1e6:,.0f}"
    if share >= 1e-12:
        return f"{share * 1e6:.2g}"
    return "0"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f}%"


def tolerance_text(lower: float | None, upper: float | None, unit: str = "") -> str:
    if lower is None:
        return f"at most {upper:.12g} {unit}".strip()
    if upper is None:
        return f"at least {lower:.12g} {unit}".strip()
    return f"{lower:.12g} to {upper:.12g} {unit}".strip()
