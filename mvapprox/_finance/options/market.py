"""Options as the market quotes them, with strikes, rates and kinds, and their prices."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Mask
from mvapprox._kernels.ranges import MATURITIES

from .black import MAX_LOG_STRIKE
from .rows import BLANK, spread, spread_causes, warn_about
from .rows import Causes as Causes

MOST_STRIKES = 100_000  # at one maturity; it bounds a pricer's memory

_AMOUNTS = (1e-100, 1e100)  # of a strike or a spot, so that no product or ratio overflows
_EXPONENTS = (-50, 50)  # of rate × T and dividend × T, for the same reason
_SUSPICIOUS_RATE = 1.0
_SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}


def option_signs(kind: object) -> Array:
    """1 for a call, -1 for a put and NaN for a blank, in the shape of `kind`."""
    allowed = '"call" or "put", or "c" or "p", in any letter case'
    words = np.array(check.with_plain_blanks(kind), dtype=object)

    signs = np.full(words.size, np.nan)
    for row, word in enumerate(words.flat):
        text = word.strip().lower() if isinstance(word, str) else None
        if text in _SIGNS:
            signs[row] = _SIGNS[text]
        elif not (text == "" or check.is_blank(word)):
            check.refuse("kind", word, allowed, check.place(row, words.shape))

    if np.isnan(signs).all():
        check.refuse("kind", kind, allowed)
    return signs.reshape(words.shape)


def warn_if_percent(name: str, values: Array) -> None:
    """A rate or a yield of 100% or more is far likelier a slip of units than a market."""
    large = np.abs(values) >= _SUSPICIOUS_RATE
    if large.any():
        value = values[large].flat[0]
        check.warn(
            f"{name}={value:g} means {value:.0%} a year. For {value:g}%, pass {value / 100:g}"
        )


def _log_ratio(strike: Array, spot: Array) -> Array:
    """log(strike / spot), with all its digits near the money, where strike - spot is exact."""
    relative_distance = np.maximum((strike - spot) / spot, -0.5)  # keeps log1p finite where unused
    return np.where(strike > spot / 2, np.log1p(relative_distance), np.log(strike / spot))


@dataclass(frozen=True, kw_only=True)
class Options:
    """A table of European options in market terms: checked, broadcast and flattened.

    Each array has the shape (rows,). An option's market price is
    intrinsic + scale × (the out-of-the-money price on a forward of 1).
    """

    shape: tuple[int, ...]  # of the user's arguments, once broadcast
    price: Array  # the quoted price, or zero if there is none
    strike: Array
    T: Array
    spot: Array
    rate: Array
    dividend: Array
    sign: Array  # 1 for a call, -1 for a put
    k: Array  # log(strike / forward)
    scale: Array  # the discounted forward
    intrinsic: Array  # the price at zero volatility
    ceiling: Array  # the price at infinite volatility
    blank: Mask  # some argument of the row is blank
    live: Mask  # the row is neither blank nor expired

    @classmethod
    def parse(
        cls,
        strike: object,
        T: object,
        spot: object,
        rate: object,
        dividend: object,
        kind: object,
        price: object = 0.0,
        earliest: float = 0.0,
    ) -> Self:
        """Check the arguments of `Model.price` or `implied_volatility`.

        T may not be below `earliest`. A row with a negative T counts as expiring today.
        """
        shortest, longest = MATURITIES
        table = check.broadcast(
            price=check.array("price", price, blanks="all"),
            strike=check.array("strike", strike, *_AMOUNTS, blanks="some"),
            T=np.maximum(check.array("T", T, earliest, longest, blanks="some"), 0),
            spot=check.array("spot", spot, *_AMOUNTS, blanks="some"),
            rate=check.array("rate", rate, blanks="some"),
            dividend=check.array("dividend", dividend, blanks="some"),
            kind=option_signs(kind),
        )
        prices, strikes, maturities, spots, rates, dividends, signs = table.columns

        # T may be zero or blank, but not between zero and the shortest maturity.
        unexpired = maturities > 0
        check.array("T", np.where(unexpired, maturities, longest), shortest, longest)

        rate_T = check.array("rate * T", rates * maturities, *_EXPONENTS, blanks="all")
        dividend_T = check.array("dividend * T", dividends * maturities, *_EXPONENTS, blanks="all")
        k = _log_ratio(strikes, spots) - rate_T + dividend_T
        check.array("log(strike / forward)", k, -MAX_LOG_STRIKE, MAX_LOG_STRIKE, blanks="all")

        warn_if_percent("rate", rates)
        warn_if_percent("dividend", dividends)

        discounted_forward = spots * np.exp(-dividend_T)
        discounted_strike = strikes * np.exp(-rate_T)
        blank = np.isnan(prices) | np.isnan(k) | np.isnan(signs)  # k depends on all other columns
        return cls(
            shape=table.shape,
            price=prices,
            strike=strikes,
            T=maturities,
            spot=spots,
            rate=rates,
            dividend=dividends,
            sign=signs,
            k=k,
            scale=discounted_forward,
            intrinsic=np.maximum(signs * (discounted_forward - discounted_strike), 0),
            ceiling=np.where(signs > 0, discounted_forward, discounted_strike),
            blank=blank,
            live=unexpired & ~blank,
        )

    def maturities(self, most: int) -> Array:
        """The different maturities of the live rows, increasing. More than `most` are refused."""
        maturities, strike_counts = np.unique(self.T[self.live], return_counts=True)
        check.integer("the number of strikes at one T", strike_counts.max(initial=1), MOST_STRIKES)
        check.integer("the number of different T", len(maturities), most, low=0)
        return maturities

    def prices(self, values: Array, causes: Causes) -> float | Array:
        """Market prices, from the live rows' out-of-the-money prices on a forward of 1.

        It warns of the causes, which also refer to the live rows, and of blank rows.
        """
        all_causes = spread_causes(causes, self.live) | {BLANK: self.blank}
        warn_about("strike", all_causes, self.strike, self.T)

        time_values = self.scale * np.maximum(spread(values, self.live), 0)
        return self.as_given(np.minimum(self.intrinsic + time_values, self.ceiling))

    def as_given(self, column: Array) -> float | Array:
        """A column in the shape of the user's arguments: a number if they were all numbers."""
        return column.reshape(self.shape)[()]
