"""The interest rates that put-call parity implies, from all expiries together.

At one expiry, call - put falls with the strike at the slope D = exp(-rate T). An error in D is an
error T times as large as that in the rate, so short expiries must borrow from long ones.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mvapprox._base.checks import Array

from .chain import Pairs
from .robust import biweight_line, least_squares, median, weighted_median

_PLAUSIBLE_RATES = (-0.2, 1.0)  # a slope beyond them comes from bad quotes
_LAG_SHARES = (0.05, 0.15, 0.3)  # of an expiry's pairs; long lags are precise, but span contracts

_LEAST_PAIRS_FOR_SCATTER = 6  # with fewer, the spreads are a better guide to the noise
_SPREAD_SCATTER = 0.5  # the noise in a mid that we then assume, as a share of half the spread
_LEAST_SCATTER = 0.05  # in the same units; rounded quotes can lie on a wrong line exactly
_CORRELATION_FACTOR = 2  # on a standard error, as neighbouring mids err in the same direction

_RATE_WANDER = 0.015  # in one year of maturity; more follows the curve closer, and its noise too
_RATE_SIZE = 0.1  # the prior's deviation about zero, for quotes that do not determine the rate
_MOST_RATE_ERROR = 0.015  # a larger standard error leaves the rate undetermined

_LEAST_PAIRS_FOR_BEND = 9  # three in each third of the strikes
_AMERICAN_BEND = 0.012  # between two thirds' rates; less would flag uneven spreads
_BEND_STANDARD_ERRORS = 4  # fewer would flag noise


class _Estimate(NamedTuple):
    value: float
    error: float  # its standard error; infinite if nothing is known


class Rates(NamedTuple):
    values: Array  # shape (expiries,)
    determined: bool


_UNKNOWN = _Estimate(0.0, math.inf)


def rough_rate(pairs: list[Pairs], T: Array) -> float:
    """One rate, from the slopes between pairs. It is the same for every contract in the chain."""
    rates = [np.zeros(1)]
    weights = [np.array([1 / _RATE_SIZE])]
    for at_expiry, years in zip(pairs, T, strict=True):
        count = len(at_expiry.strike)
        for lag in {math.ceil(share * count) for share in _LAG_SHARES} - {0}:
            widths = at_expiry.strike[lag:] - at_expiry.strike[:-lag]
            falls = at_expiry.difference[:-lag] - at_expiry.difference[lag:]
            errors = at_expiry.error[lag:] + at_expiry.error[:-lag]
            usable = (widths > 0) & (falls > 0)

            rates.append(np.log(widths[usable] / falls[usable]) / years)
            weights.append(1 / (errors[usable] / widths[usable] / years + _RATE_WANDER))

    all_rates = np.concatenate(rates)
    plausible = (all_rates > _PLAUSIBLE_RATES[0]) & (all_rates < _PLAUSIBLE_RATES[1])
    return weighted_median(all_rates[plausible], np.concatenate(weights)[plausible])


def expiry_rate(pairs: Pairs, T: float, rough_discount: float) -> _Estimate:
    """From one contract's pairs at one expiry."""
    count = len(pairs.strike)
    if count < 2:
        return _UNKNOWN

    # The heights above the line that has the rough slope, through the middle of the pairs.
    intercepts = pairs.difference + rough_discount * pairs.strike
    heights = intercepts - median(intercepts)

    line = biweight_line(pairs.strike, heights, pairs.error, _LEAST_SCATTER)
    discount = rough_discount - line.slope
    if line.leverage == 0 or discount <= 0:
        return _UNKNOWN

    least_scatter = _LEAST_SCATTER if count >= _LEAST_PAIRS_FOR_SCATTER else _SPREAD_SCATTER
    slope_error = _CORRELATION_FACTOR * max(line.scatter, least_scatter) / line.leverage
    return _Estimate(-math.log(discount) / T, slope_error / discount / T)


def implied_rates(pairs: list[Pairs], T: Array, rough_discounts: Array) -> Rates:
    """The likeliest curve, if the rate is a Brownian motion in T that each expiry observes."""
    estimates = [expiry_rate(*expiry) for expiry in zip(pairs, T, rough_discounts, strict=True)]
    rates, errors = np.array(estimates).T
    if np.isinf(errors).all():
        return Rates(np.zeros(len(T)), determined=False)

    precisions = 1 / errors**2

    # The normal equations are tridiagonal.
    couplings = 1 / (_RATE_WANDER**2 * np.diff(T))
    bands = np.zeros((3, len(T)))
    bands[0, 1:] = -couplings
    bands[2, :-1] = -couplings
    bands[1] = precisions - bands[0] - bands[2]

    determined = bool(precisions.sum() > 1 / _MOST_RATE_ERROR**2)
    if not determined:
        bands[1, -1] += 1 / _RATE_SIZE**2

    values = linalg.solve_banded((1, 1), bands, precisions * rates)
    return Rates(values, determined)


def _rates_by_third(pairs: Pairs, T: float, discount: float) -> list[_Estimate]:
    """In the lower, middle and upper strikes, each less the rate of `discount`."""
    forwards = pairs.forwards(discount)
    count = len(forwards)
    estimates = []
    for third in range(3):
        part = slice(third * count // 3, (third + 1) * count // 3)
        line = least_squares(pairs.strike[part], forwards[part], pairs.error[part] ** -2)
        if line.leverage == 0:
            return [_UNKNOWN] * 3
        slope_error = _CORRELATION_FACTOR * max(line.scatter, _LEAST_SCATTER) / line.leverage
        estimates.append(_Estimate(line.slope / T, slope_error / T))
    return estimates


def look_american(pairs: list[Pairs], T: Array, discounts: Array) -> bool:
    """Whether call - put bends in the strike, in the same way across the expiries.

    The right to exercise early adds most to options in the money. So it steepens the line at its
    ends, and the lower, middle and upper strikes imply different rates.
    """
    thirds = [
        _rates_by_third(at_expiry, years, discount)
        for at_expiry, years, discount in zip(pairs, T, discounts, strict=True)
        if len(at_expiry.strike) >= _LEAST_PAIRS_FOR_BEND
    ]
    if not thirds:
        return False

    rates, errors = np.transpose(thirds)  # each of the shape (3, expiries)
    for steeper, flatter in [(2, 0), (2, 1), (0, 1), (0, 2)]:
        bends = rates[flatter] - rates[steeper]
        variances = np.minimum(errors[flatter] ** 2 + errors[steeper] ** 2, 1e300)  # not infinite

        typical_bend = weighted_median(bends, 1 / variances)
        mean_over_error = np.sum(bends / variances) / math.sqrt(np.sum(1 / variances))
        if typical_bend > _AMERICAN_BEND and mean_over_error > _BEND_STANDARD_ERRORS:
            return True
    return False
