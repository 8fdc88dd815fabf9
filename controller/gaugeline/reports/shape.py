"""The fitted shape of a characteristic and its Ppk, for the report and the certificate of a lot."""

import numpy as np

from gaugeline.common.figures import ppm
from gaugeline.metrology.variation.shapes import Fitted, Shape, fitted, normal_shape, shape_of
from gaugeline.reports.summary import Series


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


def shape_in_words(found: Fitted) -> str:
    observed = f"{ppm(found.observed_outside)} ppm were measured outside the limits"
    if found.ppk is None:
        return f"The values are not normal, and no usual shape fits them, so no Ppk holds; {observed}."
    predicted = f"It predicts {ppm(found.predicted_outside)} ppm"
    return f"The fitted shape is {found.shape}, and its Ppk is {found.ppk:.2f}. {predicted}, and {observed}."


def ppk_in_words(series: Series) -> str:
    """For one cell of a table: the Ppk, and the shape that it holds for."""
    found = fitted_shape(series)
    if not found:
        return "-"
    return "no shape fits" if found.ppk is None else f"{found.ppk:.2f} {found.shape}"
