"""The fitted shape of a characteristic and its Ppk, for the report and the certificate of a lot."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from gaugeline.common.figures import ppm
from gaugeline.metrology.variation.shapes import Fitted, Shape, fitted, normal_shape, shape_of
from gaugeline.reports.charts import probability_plot
from gaugeline.reports.summary import Series

FEWEST_FOR_STATISTICS = 10


def fitted_shape(series: Series) -> Fitted | None:
    """None where there are no limits, or the values are too few or too coarse to show a shape."""
    if not (series.judge.has_quantity and series.limits):
        return None
    lower, upper = series.first.lower, series.first.upper
    found = fitted(series.values, lower, upper)
    if found.is_not_normal and series.first_readings != series.values:
        # A rule that reads doubtful parts again bends the values near the limits, even those of a normal process.
        first = shape_of(series.first_readings)
        if isinstance(first, Shape) and first.name == "normal":
            return fitted(series.values, lower, upper, normal_shape(np.asarray(series.values)))
    return found if found.shape or found.is_not_normal else None


def fit_in_words(found: Fitted) -> str:
    if found.ppk is None:
        return "The values are not normal, and no usual shape fits them, so no Ppk holds."
    return f"The fitted shape is {found.shape}, and its Ppk is {found.ppk:.2f}."


def shape_in_words(found: Fitted) -> str:
    """With the share outside the limits, which is the plant's own business and is on no certificate."""
    predicted = "" if found.ppk is None else f"It predicts {ppm(found.predicted_outside)} ppm, and "
    return f"{fit_in_words(found)} {predicted}{ppm(found.observed_outside)} ppm were measured outside the limits."


class ProcessFigures(NamedTuple):
    """What a lot's certificate says about the process behind one series."""

    mean: float
    sd: float
    ppk: str
    """With the shape that it holds for."""
    plot: Markup | None = None
    finding: str | None = None
    """These two are given only for a process that is not normal."""


def process_figures(series: Series) -> ProcessFigures | None:
    if not series.judge.has_quantity or len(series.values) < 2:
        return None
    values = np.asarray(series.values)
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    found = fitted_shape(series)
    if found:
        ppk = "no shape fits" if found.ppk is None else f"{found.ppk:.2f} {found.shape}"
        if not found.is_not_normal:
            return ProcessFigures(mean, sd, ppk)
        return ProcessFigures(mean, sd, ppk, Markup(probability_plot(series.values, found)), fit_in_words(found))
    if not (series.limits and sd) or len(values) < FEWEST_FOR_STATISTICS:
        return ProcessFigures(mean, sd, "-")
    as_normal = fitted(values, series.first.lower, series.first.upper, normal_shape(values))
    return ProcessFigures(mean, sd, f"{as_normal.ppk:.2f} if normal")
