"""The time steps of a simulation, and how to choose them between the stored dates.

An option that expires on the first date needs about as many steps as one that expires on the last.
So the steps are short at first, and grow. A date's *resolution* n means that no step before it is
longer than 1/n of the time to that date, or holds much more than 1/n of the variance up to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Indices, Mask

PROMISED_BIAS = 1e-3  # in the implied volatility at any stored date
_WANTED_BIAS = 7e-4  # the estimates are fitted to measurements, so they get a margin

_FIRST_RESOLUTION = 8
_MOST_RESOLUTION = 2048  # a million paths on twelve dates then take about half a minute
_MOST_ROUNDS = 6
_ASSUMED_ORDER = 1.0  # of the bias in the step, to predict the resolution that is needed
_GROWTH_MARGIN = 1.15  # on that prediction, so that one more round is usually the last

_SHARE_SLACK = 1.5  # a step may hold this multiple of its even share of the variance
# A step spreads its variance evenly, which misplaces an event within it. So its two halves may
# differ by no more than this multiple of the even share.
_LARGEST_IMBALANCE = 0.15
_LARGEST_NEIGHBOUR_RATIO = 2.5  # of two steps' lengths: a long step misjudges a short one's start
_MOST_HALVINGS = 14  # that takes a step of a month to three minutes


@dataclass(frozen=True)
class TimeGrid:
    """Steps from 0 to T. Every stored date is the end of one."""

    times: Array  # shape (steps + 1,)
    widths: Array  # shape (steps,): their differences, but equal to the last bit where they should
    date_of_step: Indices  # shape (steps,): the date that ends the step's interval, from 0

    @classmethod
    def even_between_dates(cls, T: float, counts: Indices) -> Self:
        """With counts[d] equal steps before the date d."""
        interval = T / len(counts)
        date_of_step = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[date_of_step]

        starts = interval * (date_of_step + place / counts[date_of_step])
        return cls(np.append(starts, T), (interval / counts)[date_of_step], date_of_step)

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def lengths(self) -> Array:
        """The different widths, increasing."""
        return np.unique(self.widths)

    @cached_property
    def length_of_step(self) -> Indices:
        """Each step's place in `lengths`."""
        return np.searchsorted(self.lengths, self.widths)

    @cached_property
    def last_steps(self) -> Indices:
        """For each date, the step that ends on it."""
        return np.flatnonzero(np.diff(self.date_of_step, append=-1))

    @property
    def dates(self) -> Array:
        return self.times[self.last_steps + 1]

    def up_to_dates(self, values: Array) -> Array:
        """From one value for each step, their sum from the time zero to each date."""
        return np.cumsum(values)[self.last_steps]

    def effective_steps(self, variances: Array) -> Array:
        """For each date, the number of equal steps that would divide its variance as finely."""
        squares = self.up_to_dates(variances**2)
        totals = self.up_to_dates(variances)
        return np.divide(totals**2, squares, out=np.full(len(totals), np.inf), where=squares > 0)

    def halved(self, chosen: Mask) -> Self:
        """With each chosen step cut in two."""
        pieces = 1 + chosen
        widths = np.repeat(self.widths / pieces, pieces)
        middles = (self.times[:-1] + self.widths / 2)[chosen]
        times = np.insert(self.times, np.flatnonzero(chosen) + 1, middles)
        return type(self)(times, widths, np.repeat(self.date_of_step, pieces))


# E ∫V dt over each step of a grid.
Variances = Callable[[TimeGrid], Array]


class JudgedScheme(Protocol):
    """A model's scheme on one grid."""

    @property
    def bias(self) -> Array:
        """Its estimated bias in the volatilities at each date."""


_Scheme = TypeVar("_Scheme", bound=JudgedScheme)


def _least_from_here_on(limits: Array) -> Array:
    """A step serves all later dates, so the tightest of their limits applies."""
    return np.minimum.accumulate(limits[::-1])[::-1]


def _graded(grid: TimeGrid) -> TimeGrid:
    """With steps halved until none is much longer than a neighbour."""
    while True:
        padded = np.pad(grid.widths, 1, mode="edge")
        too_long = grid.widths > _LARGEST_NEIGHBOUR_RATIO * np.minimum(padded[:-2], padded[2:])
        if not too_long.any():
            return grid
        grid = grid.halved(too_long)


def resolved_grid(
    T: float, resolutions: Array, variances: Variances, most_steps: int = 10**6
) -> tuple[TimeGrid, Array]:
    """A grid with these resolutions, one for each date, and its steps' variances.

    The halving of steps for the curve's sake stops before it would pass `most_steps`.
    """
    intervals_so_far = np.arange(1, len(resolutions) + 1)
    longest = _least_from_here_on(intervals_so_far / resolutions)  # in intervals
    counts = np.ceil(1 / longest - 1e-9).astype(np.intp)

    grid = _graded(TimeGrid.even_between_dates(T, counts))
    for _ in range(_MOST_HALVINGS):
        first_half, second_half = variances(grid.halved(np.ones(len(grid), bool))).reshape(-1, 2).T
        by_step = first_half + second_half

        totals = grid.up_to_dates(by_step)
        even_shares = _least_from_here_on(np.where(totals > 0, totals / resolutions, np.inf))
        even_share = even_shares[grid.date_of_step]
        too_much = by_step > _SHARE_SLACK * even_share
        too_uneven = np.abs(first_half - second_half) > _LARGEST_IMBALANCE * even_share

        finer = _graded(grid.halved(too_much | too_uneven))
        if not len(grid) < len(finer) <= most_steps:
            return grid, by_step
        grid = finer
    return grid, variances(grid)


def refine_until_unbiased(
    T: float, dates: int, variances: Variances, scheme_on: Callable[[TimeGrid, Array], _Scheme]
) -> _Scheme:
    """Raise the dates' resolutions until the bias is small at all of them, or else warn.

    `scheme_on` takes a grid and its steps' variances.
    """
    resolutions = np.full(dates, float(_FIRST_RESOLUTION))

    for _ in range(_MOST_ROUNDS):
        grid, by_step = resolved_grid(T, resolutions, variances)
        scheme = scheme_on(grid, by_step)
        estimates = scheme.bias

        # A late date has a high resolution anyway, as each interval has at least one step.
        present = np.maximum(resolutions, grid.dates / _longest_so_far(grid))
        improvable = (estimates > _WANTED_BIAS) & (present < _MOST_RESOLUTION)
        if not improvable.any():
            break

        growth = _GROWTH_MARGIN * (estimates / _WANTED_BIAS) ** (1 / _ASSUMED_ORDER)
        raised = np.minimum(present * growth, _MOST_RESOLUTION)
        resolutions = np.where(improvable, raised, resolutions)

    _warn_of_bias(grid, estimates)
    return scheme


def _longest_so_far(grid: TimeGrid) -> Array:
    return np.maximum.accumulate(grid.widths)[grid.last_steps]


def _warn_of_bias(grid: TimeGrid, estimates: Array) -> None:
    worst = np.argmax(estimates)
    if estimates[worst] > PROMISED_BIAS:
        check.warn(
            f"even with {len(grid):,} steps, the volatilities of these paths at "
            f"t={grid.dates[worst]:.4g} may differ from smile() by more than {PROMISED_BIAS:g}, as "
            "the volatility of variance is so large or rho so near ±1. Price a European option on "
            "the paths, and compare it with price()"
        )
