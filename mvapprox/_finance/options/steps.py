"""How to choose the time steps between the stored dates.

An option that expires on the first date needs about as many steps as one that expires on the last.
So the steps are short at first, and grow. A grid's *resolution* n means that no step before any
date is longer than 1/n of the time to that date, or holds much more than 1/n of the variance.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array

from .path_request import Draw
from .time_grid import TimeGrid

PROMISED_BIAS = 1e-3  # in the implied volatility at any stored date
WANTED_BIAS = 7e-4  # lower, so that a bumped model still keeps the promise on the same grid

# These are tried in turn. They are far apart, so that a small bump seldom changes the grid. At the
# last, a million paths on twelve dates take about half a minute.
RESOLUTIONS = (8, 16, 32, 64, 128, 256, 512, 1024, 2048)

_SHARE_SLACK = 1.5  # a step may hold this multiple of its even share of the variance
# A step spreads its variance evenly, which misplaces an event within it. So its two halves may
# differ by no more than this multiple of the even share.
_LARGEST_IMBALANCE = 0.15
# Of two steps' lengths, as a long step misjudges a short one's start. A weekend stays one step.
_LARGEST_NEIGHBOUR_RATIO = 3.5
_MOST_HALVINGS = 14  # that takes a step of a month to three minutes
_MOST_STEPS = 10**6  # the schemes' tables then take some hundred megabytes

# E ∫V dt over each step of a grid.
Variances = Callable[[TimeGrid], Array]


class JudgedScheme(Protocol):
    """A model's scheme on one grid."""

    @property
    def bias(self) -> Array:
        """Its estimated bias in the volatilities at each date."""


_Scheme = TypeVar("_Scheme", bound=JudgedScheme)


def _graded(grid: TimeGrid) -> TimeGrid:
    """With steps halved until none is much longer than a neighbour."""
    while True:
        check.integer("the number of steps that such uneven dates need", len(grid), 2 * _MOST_STEPS)
        padded = np.pad(grid.widths, 1, mode="edge")
        too_long = grid.widths > _LARGEST_NEIGHBOUR_RATIO * np.minimum(padded[:-2], padded[2:])
        if not too_long.any():
            return grid
        grid = grid.halved(too_long)


def resolved_grid(
    dates: Array, resolution: int, variances: Variances, most_steps: int = _MOST_STEPS
) -> TimeGrid:
    """A grid of this resolution.

    The halving of steps for the curve's sake stops before it would pass `most_steps`.
    """
    shares_of_time = np.diff(dates, prepend=0) / dates
    counts = np.ceil(resolution * shares_of_time * (1 - 1e-9)).astype(np.intp)

    grid = _graded(TimeGrid.between(dates, counts))
    for _ in range(_MOST_HALVINGS):
        first_half, second_half = variances(grid.halved(np.ones(len(grid), bool))).reshape(-1, 2).T
        by_step = first_half + second_half

        even_share = grid.up_to_dates(by_step)[grid.date_of_step] / resolution
        too_much = by_step > _SHARE_SLACK * even_share
        too_uneven = np.abs(first_half - second_half) > _LARGEST_IMBALANCE * even_share

        finer = _graded(grid.halved(too_much | too_uneven))
        if not len(grid) < len(finer) <= most_steps:
            break
        grid = finer
    return grid


def scheme_for(
    draw: Draw, variances: Variances, scheme_on: Callable[[TimeGrid, Array], _Scheme]
) -> _Scheme:
    """On the draw's grid, or else on the coarsest whose bias is small at all dates.

    `scheme_on` takes a grid and its steps' variances. Where the bias is promised and stays too
    large, there is a warning.
    """
    given = draw.given_grid
    if given is not None:
        scheme = scheme_on(given, variances(given))
        if draw.steps is None:
            cause = "as the steps of like are too coarse for this model. Use this model as the base"
            _warn_of_bias(given, scheme.bias, cause)
        return scheme

    for resolution in RESOLUTIONS:
        grid = resolved_grid(draw.dates, resolution, variances)
        scheme = scheme_on(grid, variances(grid))
        bias = scheme.bias
        if bias.max() <= WANTED_BIAS:
            break

    cause = (
        "as the volatility of variance is so large, rho so near ±1, or a node so fast. Price a "
        "European option on the paths, and compare it with price()"
    )
    _warn_of_bias(grid, bias, cause)
    return scheme


def _warn_of_bias(grid: TimeGrid, bias: Array, cause: str) -> None:
    worst = np.argmax(bias)
    if not bias[worst] <= PROMISED_BIAS:
        check.warn(
            f"with {len(grid):,} steps, the volatilities of these paths at "
            f"t={grid.dates[worst]:.4g} may differ from smile() by more than {PROMISED_BIAS:g}, "
            f"{cause}"
        )
