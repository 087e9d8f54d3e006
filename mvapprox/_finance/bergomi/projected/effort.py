"""How many steps, points and copies a band of strikes gets in its next round.

Noise falls with more paths, and bias with more steps. This file only decides, and samples nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array

from .estimate import Estimate
from .partition import EQUAL_CELLS
from .sampling import MOST_POINTS

DEFAULT_TOL = 2e-4  # in volatility

_FIRST_POINTS = 512
_FIRST_POINTS_IF_TIGHT = 2048  # for a tol below half the default, which 512 would seldom reach
_FEWEST_COPIES = 24  # fewer would leave room for more points, but give a vaguer standard error
_FEWEST_COPIES_IF_LOOSE = 8  # for a calibration's own prices, whose errors no user sees

# What one band may spend, in the units of `work_per_pair`. A tol that is given gets more.
_DEFAULT_BUDGET = 2**26  # roughly half a second
_BUDGET_AT_DEFAULT_TOL = 2**29  # it grows like 1 / tol² from there
_LARGEST_BUDGET = 2**33
_DEFAULT_MOST_STEPS = 128
_MOST_STEPS = 512
_MOST_STEPS_WITH_EVENTS = 1024  # the two limits above grow with the cells that events add

_KNOT_MARGIN = 0.95  # the share of tol that a knot may use; the rest is for the interpolation

# A band answers for the full accuracy where it has at least this weight. The default takes 1, as a
# band's outer edge is the dearest part of it.
_FULL_WEIGHT_IF_PROMISED = 0.6
# Below that, the error may grow like the weight to minus this power. Bands are blended by their
# precision, so the neighbour then takes over.
_RELAXING_POWER = 4

_BIAS_SHARE = 0.7  # of the allowed error: a larger share takes fewer steps and more paths
_NOISE_SHARE = 1 - _BIAS_SHARE
_MAX_BUDGET_MULTIPLE = 10  # a strike that would need more gets no further paths for its sake

# The factor by which a round raises the number of paths.
_GROWTH_MARGIN = 1.1  # on the predicted need, so that one more round is usually the last
_MOST_GROWTH = 8  # the prediction is too noisy to be trusted further

# More points in a copy converge faster than more copies, but the copies so far are then lost.
_LEAST_GAIN_IN_POINTS = 4


def work_per_pair(steps: int, strikes: int) -> int:
    """What a pair of paths costs: its cells, its matrix product and its strikes.

    The divisor is a rough measurement: near 128 steps, the product takes as long as the cells.
    """
    return steps + steps**2 // 128 + strikes


class Effort(NamedTuple):
    """The sample behind one estimate."""

    steps: int  # on the fine grid
    points: int  # in each copy
    copies: int

    @property
    def pairs(self) -> int:
        return self.copies * self.points

    def extends(self, earlier: "Effort") -> bool:
        """Whether the earlier copies are of the same kind, and so still count."""
        return self.steps == earlier.steps and self.points == earlier.points


@dataclass(frozen=True)
class Target:
    """The error wanted in each volatility, and what one band may spend on it."""

    tol: float
    budget: int
    most_steps: int
    first_points: int
    first_copies: int
    is_promised: bool = False  # whether a miss gives a warning

    def allowed_errors(self, weights: Array) -> Array:
        """In the volatilities at a band's knots, where it has these weights."""
        full_weight = _FULL_WEIGHT_IF_PROMISED if self.is_promised else 1
        share_of_full_weight = np.minimum(weights / full_weight, 1)
        return _KNOT_MARGIN * self.tol / share_of_full_weight**_RELAXING_POWER

    def first_effort(self, steps: int) -> Effort:
        return Effort(steps, self.first_points, self.first_copies)

    def on_cells(self, cells: int) -> "Target":
        """For a partition of this many cells."""
        most_steps = min(self.most_steps * cells // EQUAL_CELLS, _MOST_STEPS_WITH_EVENTS)
        return replace(self, most_steps=most_steps)

    @classmethod
    def best_effort(cls, tol: float = DEFAULT_TOL) -> "Target":
        """Try for tol within the default's fixed amount of work."""
        copies = _FEWEST_COPIES_IF_LOOSE if tol > 2 * DEFAULT_TOL else _FEWEST_COPIES
        return cls(tol, _DEFAULT_BUDGET, _DEFAULT_MOST_STEPS, _FIRST_POINTS, copies)

    @classmethod
    def required(cls, tol: float) -> "Target":
        """For a tol that the user gave."""
        budget = _BUDGET_AT_DEFAULT_TOL * (DEFAULT_TOL / tol) ** 2
        budget = min(max(budget, _DEFAULT_BUDGET), _LARGEST_BUDGET)
        points = _FIRST_POINTS_IF_TIGHT if tol < DEFAULT_TOL / 2 else _FIRST_POINTS
        return cls(tol, int(budget), _MOST_STEPS, points, _FEWEST_COPIES, is_promised=True)


def _needs_more_steps(found: Estimate, allowed: Array) -> bool:
    """Whether some strike misses its allowed error, and noise does not explain that."""
    missed = found.noise + found.bias > allowed
    noise_is_small = found.noise < _NOISE_SHARE * allowed
    bias_is_large = found.bias_lower_bound > _BIAS_SHARE * allowed
    return bool(np.any(missed & (noise_is_small | bias_is_large)))


def _needed_growth(found: Estimate, allowed: Array, next_bias: Array, limit: float) -> float:
    """The largest factor on the paths that a strike needs, among those below `limit`, or else 0."""
    missed = found.noise + found.bias > allowed

    # Noise that is small beside a bias which has to stay is not worth lowering.
    small_noise = _NOISE_SHARE * np.maximum(allowed, next_bias)
    wanted_noise = np.maximum(allowed - next_bias, small_noise)

    growth = (found.noise / wanted_noise) ** 2
    return np.max(growth, initial=0, where=missed & (growth < limit))


def next_effort(
    effort: Effort, found: Estimate, allowed: Array, target: Target, spent: int
) -> Effort | None:
    """The effort to try after this one, or None if no more is needed or affordable.

    `allowed` is the relative error that each price may have, and `spent` is the work so far.
    """
    strikes = len(allowed)
    refine = 2 * effort.steps <= target.most_steps and _needs_more_steps(found, allowed)
    steps = 2 * effort.steps if refine else effort.steps
    next_bias = found.bias / 2 if refine else found.bias  # optimistic: the order is below 1

    growth_in_budget = target.budget / (effort.pairs * work_per_pair(effort.steps, strikes))
    growth = _needed_growth(found, allowed, next_bias, _MAX_BUDGET_MULTIPLE * growth_in_budget)
    if not refine and growth <= 1:
        return None

    affordable_pairs = (target.budget - spent) // work_per_pair(steps, strikes)
    if affordable_pairs < effort.pairs:  # a smaller round would gain too little
        return None

    growth = min(max(_GROWTH_MARGIN * growth, 1), _MOST_GROWTH)
    pairs = min(effort.pairs * growth, affordable_pairs)

    # Sobol points are evenly spread only in powers of two.
    points = min(max(2 ** int(math.log2(pairs / _FEWEST_COPIES)), _FIRST_POINTS), MOST_POINTS)
    if refine or points >= _LEAST_GAIN_IN_POINTS * effort.points:
        return Effort(steps, points, math.ceil(pairs / points))

    copies = max(math.ceil(pairs / effort.points), effort.copies + 1)
    return Effort(steps, effort.points, copies)
