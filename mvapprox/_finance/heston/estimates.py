"""The best price found so far for each option, and the implied volatility that it gives."""

import numpy as np

from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._finance.options import black

from .contour import Contour
from .integration import EPSILON

# A price gets a volatility only if it is this many errors from its no-arbitrage bounds. Its error
# is carried over to first order, which needs it to be small.
_ERRORS_FROM_BOUNDS = 4
_LEAST_DISTANCE_FROM_BOUNDS = 1e-300  # any closer, and floats begin to lose digits
_ROUNDINGS_OF_VOLATILITY = 4  # in inverting Black's formula


class Estimates:
    """Out-of-the-money options on a forward of 1. Each array has one entry for each option.

    Volatilities are total ones, σ √T. An argument named `options` holds indices into the arrays.
    """

    with_time_derivative = False  # whether `improve` needs it of the Riccati solver

    def __init__(self, k: Array, T: Array, tol: float) -> None:
        self.k = k
        self.T = T
        self.tols = tol * np.sqrt(T)  # the error wanted in each total volatility

        self.prices = np.zeros(len(k))
        self.price_errors = np.full(len(k), np.inf)
        self.vols = np.full(len(k), np.nan)  # NaN while the price determines none
        self.errors = np.full(len(k), np.inf)  # of vols, and infinite where that is NaN

    def improve(
        self, contour: Contour, options: Indices, maturity_index: Indices, level: int
    ) -> Mask:
        """Try this line at this level. Return for each option whether a finer one could help."""
        priced = contour.prices(self.k[options], maturity_index, level)
        self.update(options, priced.values, priced.errors)
        return priced.improvable

    def update(self, options: Indices, prices: Array, price_errors: Array) -> None:
        """Keep each price that has a smaller error than the one at hand."""
        better = (price_errors < self.price_errors[options]) & np.isfinite(prices)
        options = options[better]
        prices = prices[better]
        price_errors = price_errors[better]
        self.prices[options] = prices
        self.price_errors[options] = price_errors

        k = self.k[options]
        to_bounds = np.minimum(prices, black.upper_bound(k) - prices)
        needed = np.maximum(_ERRORS_FROM_BOUNDS * price_errors, _LEAST_DISTANCE_FROM_BOUNDS)
        vols = black.total_volatility(k, np.where(to_bounds > needed, prices, 0))  # 0 gives NaN

        # Near a bound, vega shrinks about like the distance to it. Allow for that shrinking over
        # the range of the price's error.
        shrinkage = 1 - price_errors / to_bounds
        errors = price_errors / shrinkage / black.vega(k, vols)
        errors += _ROUNDINGS_OF_VOLATILITY * EPSILON * vols
        self.vols[options] = vols
        self.errors[options] = np.where(np.isnan(vols), np.inf, errors)

    def update_with_bound(self, option: int, bound: float) -> None:
        """The price lies in [0, bound]. Make it 0 if that says more than the noise at hand."""
        if np.isnan(self.vols[option]) and bound < self.price_errors[option]:
            self.prices[option] = 0.0
            self.price_errors[option] = bound

    def missing_tol(self, options: Indices) -> Indices:
        """Those of the options whose volatility is not yet within tol, in the same order."""
        return options[self.errors[options] > self.tols[options]]
