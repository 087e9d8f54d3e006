"""The levels of a fitted forward variance curve, which is constant between expiries."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mvapprox._base.checks import Array, Indices
from mvapprox._finance.options.curve import ForwardVariance, cell_integrals

from .quotes import Quotes, at_the_money_vols

# Maturities share a level if they are this close by both measures. They are then two time stamps
# of one expiry, and only the quotes' noise would decide a level between them.
_SAME_EXPIRY_YEARS = 0.5 / 365
_SAME_EXPIRY_SHARE = 0.05  # of the earlier maturity

# A curve's last level holds for ever, but the quotes' noise in it grows as its stretch shrinks. So
# after a stretch below the first share of the longest maturity, the curve goes on at its mean over
# the second.
_SHORT_LAST_STRETCH = 0.25
_SHARE_FOR_THE_TAIL = 0.5

_START_FACTOR = 4  # a level starts within this factor of its expiry's implied variance
_LARGEST_LEVEL = 100  # the most that a `ForwardVariance` accepts


def _level_ends(expiries: Array) -> Array:
    """The last maturity of each group that shares a level."""
    ends = [expiries[-1]]
    for T in expiries[::-1]:
        if ends[-1] - T > min(_SAME_EXPIRY_YEARS, _SAME_EXPIRY_SHARE * T):
            ends.append(T)
    return np.array(ends[::-1])


@dataclass(frozen=True)
class Levels:
    """The stretches of time that have one level each, and the quotes that expire in them."""

    ends: Array  # shape (levels,), in years and increasing
    widths: Array  # shape (levels,)
    rows: list[Indices]  # for each level, the quotes that expire in its stretch
    implied_variances: Array  # shape (levels,): σ² of those quotes, at the money

    @classmethod
    def for_quotes(cls, quotes: Quotes) -> Self:
        options = quotes.options
        ends = _level_ends(options.expiries)

        level_of_quote = np.searchsorted(ends, options.T)
        rows = [np.flatnonzero(level_of_quote == level) for level in range(len(ends))]

        vols = at_the_money_vols(options.k, quotes.vols, rows)
        return cls(ends, np.diff(ends, prepend=0), rows, vols**2)

    def starting_values(self) -> Array:
        """The slopes of the total variance σ²T. Noise can make them negative, so we clip them."""
        variances = self.implied_variances
        slopes = np.diff(variances * self.ends, prepend=0) / self.widths
        return np.clip(slopes, variances / _START_FACTOR, _START_FACTOR * variances)

    def curve(self, log_levels: Array) -> ForwardVariance:
        # A finite difference may step beyond the search's upper bound.
        return ForwardVariance(self.ends, np.minimum(np.exp(log_levels), _LARGEST_LEVEL))

    def variance_increments(self, log_levels: Array) -> Array:
        """The curve's integral over each stretch."""
        return np.exp(log_levels) * self.widths

    def continued(self, curve: ForwardVariance) -> ForwardVariance:
        """The fitted curve, with one more level beyond the last expiry if its own last is short."""
        T = self.ends[-1]
        if self.widths[-1] >= _SHORT_LAST_STRETCH * T:
            return curve

        since = (1 - _SHARE_FOR_THE_TAIL) * T
        tail = cell_integrals("xi", curve, np.array([0, since, T]))[1] / (T - since)
        return ForwardVariance([*curve.times, 2 * T], [*curve.values, min(tail, _LARGEST_LEVEL)])
