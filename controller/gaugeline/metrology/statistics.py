"""The results of statistical tests. They stand apart, so that reading a record does not load scipy."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class LackOfFit:
    """The F test of whether a curve fits the standards as well as their repeats agree."""

    f: float
    p: float


@dataclass(frozen=True)
class Cochran:
    """Cochran's test of whether the largest of several variances is out of line."""

    g: float
    critical: float
    stable: bool
    largest: str


@dataclass(frozen=True)
class Gaussian:
    """Named quantities that are jointly normal."""

    names: list[str]
    means: list[float]
    covariance: list[list[float]]


def connected(sets: Sequence[Collection[str]]) -> set[str]:
    """The largest set of names that overlapping sets join."""
    joined: list[set[str]] = []
    for names in sets:
        touching = [other for other in joined if other & set(names)]
        joined = [*(other for other in joined if other not in touching), set(names).union(*touching)]
    return max(joined, key=len, default=set())
