"""The uncertainty of a mean of n readings, and the probability of conformity that follows (JCGM 106)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SQRT2 = math.sqrt(2)
SQRT3 = math.sqrt(3)
_CELLS = 400
SEATING = "seating"
ACCURACY = "accuracy"


@dataclass(frozen=True)
class Tolerance:
    """Inclusive limits; an absent one is infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    @classmethod
    def of(cls, lower: float | None, upper: float | None) -> "Tolerance":
        return cls(-math.inf if lower is None else lower, math.inf if upper is None else upper)

    @property
    def limits(self) -> list[float]:
        return list(filter(math.isfinite, (self.lower, self.upper)))

    @property
    def limit_on_each_side(self) -> tuple[float, float]:
        """The lower and the upper limit. A single limit stands for both."""
        return self.limits[0], self.limits[-1]

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def middle(self) -> float:
        """Half way between the limits, or the only one."""
        return sum(self.limits) / len(self.limits)

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper


def rounding_term(noise: float, resolution: float) -> float:
    """The uncertainty from rounding. A steady display repeats one rounding error; a noisy one has it in its noise."""
    return resolution / math.sqrt(12) if noise < resolution / 2 else 0.0


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / SQRT2)


def is_seating(term: str) -> bool:
    """Whether a term of a budget is new for each loading. Behind a formula it is called `seating of` its channel."""
    return term == SEATING or term.startswith(f"{SEATING} of ")


@dataclass(frozen=True)
class Accuracy:
    """A data sheet's limit of error: a share of the reading, plus a constant."""

    share: float
    constant: float
    zero: float = 0.0
    """The value at which the instrument itself reads 0."""

    def uncertainty(self, value: float) -> float:
        """Any error within the limit is taken to be equally likely."""
        return (self.share * abs(value - self.zero) + self.constant) / SQRT3


@dataclass(frozen=True)
class Uncertainty:
    """Standard uncertainties, in the unit of the corrected result."""

    noise: float
    rectangular: bool = False
    systematic: float = 0.0
    rounding: float = 0.0
    calibration: Callable[[float], float] = lambda value: 0.0
    stability: float = 0.0
    budget: Mapping[str, float] | None = None
    """The named terms of `systematic`. The seating is one of them, unless each repeat is a new loading."""
    data_sheet: Accuracy | None = None
    reseated: float = 0.0
    """The seating that is part of `noise`, because each repeat is a new loading."""

    @property
    def seating(self) -> float:
        """The part of `shared` that is new when the part is loaded again."""
        return math.hypot(*(u for term, u in (self.budget or {}).items() if is_seating(term)))

    def accuracy(self, value: float) -> float:
        return self.data_sheet.uncertainty(value) if self.data_sheet else 0.0

    def shared(self, value: float) -> float:
        """The part that all readings of a part share, and that no repeat reduces."""
        accuracy = self.data_sheet.uncertainty(value) if self.data_sheet else 0.0
        return math.hypot(self.systematic, self.rounding, self.calibration(value), self.stability, accuracy)

    def combined(self, n: int, value: float) -> float:
        return math.hypot(self.noise / math.sqrt(n), self.shared(value))

    def terms(self, n: int, value: float) -> dict[str, float]:
        terms = {
            "noise": _without(self.noise, self.reseated) / math.sqrt(n),
            **(self.budget or {"systematic": self.systematic}),
            "calibration": self.calibration(value),
            "resolution": self.rounding,
            "stability": self.stability,
        }
        if self.reseated:
            terms[SEATING] = self.reseated / math.sqrt(n)
        if self.data_sheet:
            terms[ACCURACY] = self.accuracy(value)
        return terms

    def conformance(self, tolerance: Tolerance, n: int, mean: float, u: float | None = None) -> float:
        """The probability that a part whose n readings average `mean` is in tolerance. `u` is `combined`, if known."""
        if u is None:
            u = self.combined(n, mean)
        if u == 0:
            return float(tolerance.holds(mean))
        if not (self.rectangular and self.noise):
            return normal_cdf((tolerance.upper - mean) / u) - normal_cdf((tolerance.lower - mean) / u)
        shared = self.shared(mean)
        half_width = self.noise * SQRT3
        below_upper, below_lower = (
            _rectangular_cdf((limit - mean) / half_width, n, shared / half_width)
            for limit in (tolerance.upper, tolerance.lower)
        )
        return below_upper - below_lower


@dataclass(frozen=True)
class Gauge:
    """A channel as declared, in the unit of its indication."""

    unit: str = ""
    noise: float = 0.0
    noise_shape: str = "normal"
    systematic: float = 0.0
    resolution: float = 0.0
    budget: dict[str, float] | None = None
    accuracy: Accuracy | None = None
    reseated: float = 0.0
    """The seating that `with_reseat` has moved into `noise`, in the unit of the result."""

    def systematic_terms(self) -> dict[str, float]:
        return self.budget or {"systematic": self.systematic}

    @property
    def seating(self) -> float:
        return math.hypot(*(u for term, u in self.systematic_terms().items() if is_seating(term)))

    def with_terms(self, terms: dict[str, float]) -> "Gauge":
        return replace(self, systematic=math.hypot(*terms.values()), budget=terms)

    def with_reseat(self, slope: float) -> "Gauge":
        """The same gauge where each repeat is a new loading, so that its seating scatters as its noise does.

        `slope` is the change of the indication for one unit of the result.
        """
        seating = self.seating
        if not seating:
            return self
        rest = self.with_terms({term: u for term, u in self.systematic_terms().items() if not is_seating(term)})
        return replace(rest, noise=math.hypot(self.noise, seating * slope), reseated=seating)

    def without_reseat(self, slope: float) -> "Gauge":
        if not self.reseated:
            return self
        seated = self.with_terms(self.systematic_terms() | {SEATING: self.reseated})
        return replace(seated, noise=_without(self.noise, self.reseated * slope), reseated=0.0)


def _without(total: float, term: float) -> float:
    return math.sqrt(max(total**2 - term**2, 0.0)) if term else total


def shares(terms: Mapping[str, float]) -> dict[str, float]:
    """Each term's share of the variance, the largest first."""
    total = math.fsum(u * u for u in terms.values())
    return {name: u * u / total for name, u in sorted(terms.items(), key=lambda term: -term[1]) if u}


def _irwin_hall(x: Any, n: int) -> float:
    """P(mean of n errors, each uniform on ±1, ≤ x). Above n = 20, x must be a Fraction, or digits are lost."""
    total = n * (1 - abs(x)) / 2
    if total <= 0:
        return float(x > 0)
    terms = ((-1) ** k * math.comb(n, k) * (total - k) ** n for k in range(int(total) + 1))
    tail = float(sum(terms) / math.factorial(n))
    return 1 - tail if x > 0 else tail


@cache
def _cells(n: int) -> tuple[Array, Array]:
    edges = [Fraction(2 * k, _CELLS) - 1 for k in range(_CELLS + 1)]
    return np.array(edges, dtype=float), np.diff([_irwin_hall(edge, n) for edge in edges])


def _rectangular_cdf(x: float, n: int, shared: float) -> float:
    """As `_irwin_hall`, with a normal error of sd `shared` added."""
    if abs(x) > 1 + 9 * shared:
        return float(x > 0)
    if shared < 1e-6:
        return _irwin_hall(x if n <= 20 else Fraction(x), n)
    if shared > 1e3:
        return normal_cdf(x / shared)
    from scipy.special import ndtr  # `gaugeline read` needs this module, and should not wait for scipy.

    # Each cell is a uniform slab, whose convolution with a normal has a closed form.
    edges, masses = _cells(n)
    t = (x - edges) / shared
    integral = t * ndtr(t) + np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    return float(masses @ -np.diff(integral)) * shared * _CELLS / 2
