"""Estimates that a minority of wild values does not move. They know nothing of options."""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Indices

_DEVIATIONS_PER_MEDIAN = 1.4826  # a normal's standard deviation over its median absolute value
_BIWEIGHT_CUTOFF = 6  # in deviations; less would resist more outliers, and waste more good points
_REWEIGHTINGS = 3  # the start is already robust, so more change little


class Line(NamedTuple):
    """A least-squares line, and how well the points determine its slope."""

    intercept: float
    slope: float
    scatter: float  # the residuals' root mean square, in units of 1 / √weight; 0 for two points
    leverage: float  # the slope's standard error is scatter / leverage


def median(values: Array) -> float:
    """As np.median, which takes ten times as long on a short array."""
    return float(row_medians(values))


def row_medians(values: Array) -> Array:
    """Along the last axis. np.median is slower on many short rows."""
    ordered = np.sort(values)
    count = ordered.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def deviation(residuals: Array) -> float:
    """The standard deviation, if the residuals are normal apart from outliers."""
    return _DEVIATIONS_PER_MEDIAN * median(np.abs(residuals))


def group_medians(values: Array, groups: Indices, count: int) -> Array:
    """The lower median in each of the groups 0 to count - 1; NaN for one with no finite value."""
    known = np.isfinite(values)
    ordered = values[known][np.lexsort((values[known], groups[known]))]
    sizes = np.bincount(groups[known], minlength=count)
    middles = np.cumsum(sizes) - sizes + (sizes - 1) // 2

    medians = np.full(count, np.nan)
    medians[sizes > 0] = ordered[middles[sizes > 0]]
    return medians


def group_slices(sorted_groups: Indices, count: int) -> list[slice]:
    """Where each of the groups 0 to count - 1 lies."""
    edges = np.searchsorted(sorted_groups, np.arange(count + 1)).tolist()
    return [slice(edges[group], edges[group + 1]) for group in range(count)]


def most_covered_point(centres: Array, radii: Array, weights: Array) -> float:
    """The point that lies in the greatest weight of the intervals centre ± radius."""
    ends = np.concatenate([centres - radii, centres + radii])
    order = np.argsort(ends, kind="stable")
    coverage = np.cumsum(np.concatenate([weights, -weights])[order])

    best = np.argmax(coverage)
    return float(ends[order[best]] + ends[order[best + 1]]) / 2


def least_squares(x: Array, y: Array, weights: Array) -> Line:
    """Some weight must be positive. If x does not vary, the slope and the leverage are zero."""
    total = weights.sum()
    mean_x = weights @ x / total
    mean_y = weights @ y / total
    offsets = x - mean_x

    used = x[weights > 0]
    if used.min() == used.max():
        return Line(mean_y, 0.0, 0.0, 0.0)

    variation = weights @ offsets**2
    slope = weights @ (offsets * (y - mean_y)) / variation
    residuals = y - mean_y - slope * offsets
    scatter = math.sqrt(weights @ residuals**2 / max(len(used) - 2, 1))
    return Line(mean_y - slope * mean_x, slope, scatter, math.sqrt(variation))


def biweight_line(x: Array, y: Array, errors: Array, least_deviation: float) -> Line:
    """Tukey's biweight fit, started from y = 0. `least_deviation` is in units of the errors."""
    residuals = y / errors
    for _ in range(_REWEIGHTINGS):
        cutoff = _BIWEIGHT_CUTOFF * max(deviation(residuals), least_deviation)
        weights = (np.maximum(1 - (residuals / cutoff) ** 2, 0) / errors) ** 2
        line = least_squares(x, y, weights)
        residuals = (y - line.intercept - line.slope * x) / errors
    return line
