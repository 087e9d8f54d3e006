"""The options that a market quotes, as a model's objective sees them."""

from dataclasses import dataclass

import numpy as np

from mvapprox._base.checks import Array, Indices

from . import black

# In units of the total volatility at the money. A quick pricer cannot resolve a smaller price.
_PRICE_FLOOR = 1e-6
# As a share of its upper bound. A price at the bound would have an infinite volatility.
_PRICE_CAP = 1 - 1e-9


@dataclass(frozen=True)
class QuotedOptions:
    """Out-of-the-money options, in order of maturity and then of strike."""

    T: Array  # shape (options,)
    k: Array  # shape (options,): log(strike / forward)
    expiry_index: Indices  # shape (options,): the place of T in `expiries`
    expiries: Array  # shape (expiries,): the different T, increasing
    rows_by_expiry: list[Indices]  # for each expiry, the places of its options
    deviations: Array  # shape (expiries,): the quoted σ √T at the money

    def floored_vols(self, k: Array, expiry_index: Indices, prices: Array) -> Array:
        """The volatilities of prices that are raised by a small floor.

        Far in a wing a quick price is mostly error, and may be negative. With the floor its
        volatility stays finite, and smooth in the parameters.

        The three arrays have one entry for each price. They need not cover all the options.
        """
        floor = _PRICE_FLOOR * self.deviations[expiry_index]
        bound = black.upper_bound(k)
        share_of_bound = np.clip(prices / bound + floor, floor / 2, _PRICE_CAP)

        s = black.total_volatility(k, share_of_bound * bound)
        return s / np.sqrt(self.expiries[expiry_index])
