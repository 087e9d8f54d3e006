"""Single bad quotes, which least squares would bend a whole fit towards.

A *gross* error is off by a large factor, such as a quote in percent or a placeholder. It would
wreck the search, so it is suspected beforehand, from the quotes alone. The fit then confirms it.

Any other outlier is found after the fit. It lies far from the fit of the other quotes, while its
neighbours in strike do not. So a whole wing that the model misses is not one. That other fit comes
from the linearised problem, as in Cook and Weisberg, Residuals and Influence in Regression (1982).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mvapprox._base.checks import Array, Mask
from mvapprox._finance.chains.robust import deviation, row_medians

from .quotes import Quotes

# A gross error is off by this factor: from the median of a few neighbours, and then from the fit.
_GROSS_FACTOR = 2.5
_NEIGHBOURHOOD = 5
_GLOBAL_FACTOR = 8  # from the median of all quotes: even a whole wing or expiry is then suspect

# Any other outlier misses by at least this many typical errors, and the least that counts as one.
_TYPICAL_ERRORS = 6
_LEAST_TYPICAL_ERROR = 0.0025  # in volatility: what a model misses a clean market by
_NEIGHBOUR_FACTOR = 4  # and by this many times what either of its neighbours does

# After a fit as poor as this, a quote this factor from its neighbours is set aside on trial.
_POOR_FIT = 0.01
_ODD_FACTOR = 1.4

# A quote's *leverage* is the share of its own error by which it moves the fit there. Below this,
# leaving it out hardly changes the others' errors.
_LOW_LEVERAGE = 0.05
_FULL_LEVERAGE = 0.999  # beyond it, no other quote says anything about this one


def _off_by_factor(vols: Array, references: Array | float, factor: float) -> Mask:
    return np.asarray(np.abs(np.log(vols / references)) > math.log(factor))


def _local_medians(quotes: Quotes) -> Array:
    """For each quote, the median of its neighbourhood in strike. Wild quotes have no part in it."""
    vols = quotes.vols
    medians = np.full(len(vols), np.median(vols))
    wild = _off_by_factor(vols, medians, _GLOBAL_FACTOR)

    for rows in quotes.options.rows_by_expiry:
        rows = rows[~wild[rows]]
        if len(rows) >= 3:  # a median of fewer could not tell which is wrong
            width = min(_NEIGHBOURHOOD, len(rows))
            running = row_medians(sliding_window_view(vols[rows], width))
            medians[rows] = running[np.clip(np.arange(len(rows)) - width // 2, 0, len(running) - 1)]
    return medians


def suspects(quotes: Quotes) -> Mask:
    """The quotes that look like gross errors."""
    suspect = _off_by_factor(quotes.vols, _local_medians(quotes), _GROSS_FACTOR)
    # If half are suspect, there is no majority to judge them by.
    return suspect & (2 * suspect.sum() < len(suspect))


def _largest_neighbour(quotes: Quotes, errors: Array, counted: Mask) -> Array:
    """For each quote, the larger error of the nearest counted quote on each side, at its expiry."""
    rows = np.arange(len(errors))
    expiry = quotes.options.expiry_index
    counted_rows = rows[counted]

    largest = np.zeros(len(errors))
    for places in (
        np.searchsorted(counted_rows, rows, side="left") - 1,
        np.searchsorted(counted_rows, rows, side="right"),
    ):
        neighbours = counted_rows[np.clip(places, 0, len(counted_rows) - 1)]
        exists = (places >= 0) & (places < len(counted_rows)) & (expiry[neighbours] == expiry)
        largest = np.maximum(largest, exists * np.abs(errors[neighbours]))
    return largest


def _stand_out(quotes: Quotes, errors: Array, fitted: Mask, unknowns: int) -> tuple[Mask, float]:
    """Which errors are far above their neighbours', and the size that an outlier must reach."""
    count = int(fitted.sum())
    overfitting = math.sqrt(count / max(count - unknowns, 1))
    typical = deviation(errors[fitted]) * overfitting

    isolated = np.abs(errors) > _NEIGHBOUR_FACTOR * _largest_neighbour(quotes, errors, fitted)
    return isolated, _TYPICAL_ERRORS * max(typical, _LEAST_TYPICAL_ERROR)


def confirmed(quotes: Quotes, vols: Array, aside: Mask, unknowns: int) -> Mask:
    """Those of the quotes set aside that are far from `vols`, which were fitted without them."""
    errors = np.nan_to_num(vols - quotes.vols)
    isolated, least_size = _stand_out(quotes, errors, ~aside, unknowns)

    # Where the model has no volatility, nothing speaks for the quote.
    gross = _off_by_factor(quotes.vols, vols, _GROSS_FACTOR) | np.isnan(vols)
    return aside & (gross | isolated & (np.abs(errors) > least_size))


def found_in_fit(quotes: Quotes, vols: Array, jacobian: Array) -> Mask:
    """The likely outliers among quotes that were all fitted.

    `jacobian` is that of the weighted errors. A fit without them then confirms them.
    """
    errors = np.nan_to_num(vols - quotes.vols)
    count, unknowns = jacobian.shape
    found = np.zeros(count, bool)
    least_possible = _TYPICAL_ERRORS * _LEAST_TYPICAL_ERROR
    if count < unknowns + 2 or np.linalg.norm(errors) < least_possible:
        return found

    # The fit projects the weighted quotes on the Jacobian's columns, by the matrix J (JᵀJ)⁺ Jᵀ.
    solved = jacobian @ np.linalg.pinv(jacobian.T @ jacobian, hermitian=True)
    leverages = np.sum(solved * jacobian, axis=1)
    # Leaving a quote out lowers the sum of squared errors by the square of this.
    sizes = np.abs(errors) / np.sqrt(1 - np.minimum(leverages, _FULL_LEVERAGE))
    sizes[leverages > _FULL_LEVERAGE] = 0

    isolated, least_size = _stand_out(quotes, errors, ~found, unknowns)
    found = (leverages < _LOW_LEVERAGE) & isolated & (sizes > least_size)

    # A quote of high leverage also spoils its neighbours' errors. Try the fit without the worst.
    worst = np.argmax(np.where(leverages < _LOW_LEVERAGE, 0, sizes))
    if leverages[worst] >= _LOW_LEVERAGE and sizes[worst] > least_possible:
        pull = jacobian @ solved[worst] * np.sqrt(quotes.weights[worst] / quotes.weights)
        without = errors + pull * errors[worst] / (1 - leverages[worst])
        isolated, least_size = _stand_out(quotes, without, np.arange(count) != worst, unknowns)
        found[worst] = isolated[worst] and sizes[worst] > least_size

    # With few quotes, one can drag the fit beyond the reach of the linearised problem.
    if not found.any() and quotes.rmse(quotes.vols + errors) > _POOR_FIT:
        oddness = np.abs(np.log(quotes.vols / _local_medians(quotes)))
        found[np.argmax(oddness)] = oddness.max() > math.log(_ODD_FACTOR)
    return found
