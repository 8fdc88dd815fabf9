"""Processes of several shapes, as a plant's own file would show them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Plant:
    true_values: Callable
    lower: float | None
    upper: float
    noise: float

    @property
    def keys(self):
        return {"lower": self.lower, "upper": self.upper, "noise": self.noise}

    @property
    def flags(self):
        return [f"--{key}={value}" for key, value in self.keys.items() if value is not None]

    def readings(self, rng, parts):
        return self.true_values(rng, parts) + rng.normal(0, self.noise, parts)

    def is_bad(self, values):
        return (values > self.upper) | (values < (-np.inf if self.lower is None else self.lower))


def _sorted_at(end):
    return lambda rng, parts: stats.truncnorm.rvs(-end / 0.14, end / 0.14, scale=0.14, size=parts, random_state=rng)


def _two_wide_cavities(rng, parts):
    return rng.normal(0, 0.05, parts) + np.where(rng.random(parts) < 0.4, 0.15, -0.06)


def _two_cavities(rng, parts):
    return rng.normal(0, 0.02, parts) + 0.23 * (rng.random(parts) < 0.2)


PLANTS = {
    "normal": Plant(lambda rng, parts: rng.normal(0, 0.12, parts), -0.2, 0.2, 0.04),
    "lognormal": Plant(lambda rng, parts: rng.lognormal(0, 0.5, parts), None, 2.0, 0.15),
    "folded normal": Plant(lambda rng, parts: abs(rng.normal(0, 0.12, parts)), None, 0.2, 0.03),
    "two cavities": Plant(_two_cavities, -0.2, 0.2, 0.04),
    "two wide cavities": Plant(_two_wide_cavities, -0.2, 0.2, 0.04),
    "sorted at the limits": Plant(_sorted_at(0.2), -0.2, 0.2, 0.04),
    "sorted too wide": Plant(_sorted_at(0.22), -0.2, 0.2, 0.04),
}


def decided(plan, values, noise, rng):
    """Whether a plan's table accepts each part, and after how many readings. It is far quicker than the engine."""
    total, readings = np.zeros(len(values)), np.zeros(len(values))
    accepted, undecided = np.zeros(len(values), bool), np.ones(len(values), bool)
    for n, stage in enumerate(plan._table.stages, 1):
        total += values + rng.normal(0, noise, len(values))
        readings += undecided
        inside, kept = (
            (ends[0] <= total / n) & (total / n <= ends[1]) if ends else False for ends in (stage.accept, stage.keep)
        )
        accepted |= undecided & inside
        undecided &= ~accepted & kept
    return accepted, readings


def save(values, name="readings.csv", heading="ohm", digits=4):
    rows = (f"{n},{value:.{digits}f}\n" for n, value in enumerate(values, 1))
    Path(name).write_text(f"part,{heading}\n" + "".join(rows), "utf-8")
    return name


def save_last_year(reader):
    """For the manual: resistors from two cavities."""
    save(1500 + PLANTS["two wide cavities"].readings(np.random.default_rng(1), 5000))
