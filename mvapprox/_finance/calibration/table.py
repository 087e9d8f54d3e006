"""The user's table of quotes: its checks, and the way back to its order and shape."""

from dataclasses import dataclass
from itertools import dropwhile
from typing import NoReturn, Self

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._kernels.ranges import MATURITIES

from .quotes import Quotes

# Limits on the work of one fit.
_MOST_QUOTES = 100_000
_MOST_EXPIRIES = 200

_MOST_OUTLIERS_NAMED = 8

# Signs of a slip of units. Tighter limits would catch more slips, and refuse some real markets.
_LARGEST_MEDIAN_VOL = 4
_LARGEST_VOL = 20
_LARGEST_LOG_STRIKE = 10  # in absolute value
_LARGEST_LOWEST_LOG_STRIKE = 0.3  # ratios of strike to forward would all lie above it
_LONGEST_MATURITY = 50
# With T in days, every strike seems to lie within a small part of a standard deviation of the
# money. That counts as a slip if no T is under 1, and some T is long for a number of years.
_NARROWEST_SMILE = 0.35  # in standard deviations
_LONG_MATURITY = 5


def _check_units(
    T: Array, k: Array, vols: Array, rows: Indices, shape: tuple[int, ...], robust: bool
) -> None:
    """Of the quotes to be fitted, which are these rows of a table of this shape."""

    def refuse(name: str, values: Array, suspect: Mask, allowed: str) -> NoReturn:
        first = np.argmax(suspect)
        check.refuse(name, values[first], allowed, check.place(rows[first], shape))

    # A robust fit sets a few quotes in percent aside.
    if np.median(vols) > _LARGEST_MEDIAN_VOL or (vols.max() > _LARGEST_VOL and not robust):
        limit = _LARGEST_MEDIAN_VOL if vols.max() <= _LARGEST_VOL or robust else _LARGEST_VOL
        refuse("implied_vols", vols, vols > limit, "fractions such as 0.2, not in percent")

    too_far = np.abs(k) > _LARGEST_LOG_STRIKE
    if too_far.any() or k.min() > _LARGEST_LOWEST_LOG_STRIKE:
        refuse("log_strikes", k, too_far, "log(strike / forward), not strikes or their ratio")

    farthest = np.max(np.abs(k) / (vols * np.sqrt(T)))  # in standard deviations
    like_days = 0 < farthest < _NARROWEST_SMILE and T.min() >= 1 and T.max() > _LONG_MATURITY
    if like_days or T.max() > _LONGEST_MATURITY:
        too_long = (_LONG_MATURITY if like_days else _LONGEST_MATURITY) < T
        refuse("T", T, too_long, f"in years, at most {_LONGEST_MATURITY}, and not in days")


def _check_shapes(columns: dict[str, Array]) -> None:
    """Refuse the shapes (n, 1) and (n,) together, which would broadcast to n² quotes."""
    shapes = {name: column.shape for name, column in columns.items() if column.size > 1}
    sizes = {columns[name].size for name in shapes}
    # Leading axes of length one change nothing in a broadcast.
    layouts = {tuple(dropwhile(lambda length: length == 1, shape)) for shape in shapes.values()}

    if sizes == {columns["implied_vols"].size} and len(layouts) > 1:
        given = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"implied_vols must be one for each quote, got the shapes {given}")


def _booleans_as_numbers(values: object) -> object:
    """With 1 for True and 0 for False. Blanks, and whatever else there is, are left as they are."""
    if isinstance(values, bool | np.bool_):
        return float(values)
    if isinstance(values, list | tuple):
        return [_booleans_as_numbers(entry) for entry in values]

    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.dtype == bool:
            return array.astype(float)
        if array.dtype == object and array.ndim > 0:  # as from a nullable column with blanks
            return _booleans_as_numbers(array.tolist())
    return values


def _checked_weights(weights: object) -> Array:
    if weights is None:
        return np.ones(())

    numbers = _booleans_as_numbers(check.with_plain_blanks(weights))
    checked = check.array("weights", numbers, 0, blanks="some")
    if checked.ndim == 0:
        # A lone True selects no rows. It was probably meant as a switch, and is refused.
        return check.array("weights", weights, 0)
    return checked


@dataclass(frozen=True)
class QuoteTable:
    """All the rows that were given, and the usable ones among them."""

    given: Array  # shape (3, *shape): the maturities, log-strikes and volatilities
    quotes: Quotes  # the usable rows, those of weight zero included
    source_rows: Indices  # shape (options,): each quote's place in the flattened table

    @classmethod
    def parse(
        cls, T: object, log_strikes: object, implied_vols: object, weights: object, robust: bool
    ) -> Self:
        """Check the arguments of `calibrate`, and warn of the rows that cannot be used."""
        columns = {
            "T": check.array("T", T, blanks="some"),
            "log_strikes": check.array("log_strikes", log_strikes, blanks="some"),
            "implied_vols": check.array("implied_vols", implied_vols, 0, blanks="some"),
            "weights": _checked_weights(weights),
        }
        _check_shapes(columns)

        shape, flat_columns = check.broadcast(**columns)
        return cls._from_columns(shape, robust, *flat_columns)

    @classmethod
    def _from_columns(
        cls, shape: tuple[int, ...], robust: bool, T: Array, k: Array, vols: Array, weights: Array
    ) -> Self:
        if not np.any(T > 0):
            check.refuse("T", np.nanmax(T), "after today for some quote")

        usable = (T > 0) & (vols > 0) & ~np.isnan(k) & ~np.isnan(weights)
        fitted = usable & (weights > 0)
        check.integer("the number of usable quotes", np.sum(fitted), _MOST_QUOTES)
        check.array("T", np.where(usable, T, 1).reshape(shape), MATURITIES[0])
        _check_units(T[fitted], k[fitted], vols[fitted], np.flatnonzero(fitted), shape, robust)
        check.integer("the number of different T", len(np.unique(T[usable])), _MOST_EXPIRIES)

        if not usable.all():
            check.warn(
                f"{np.sum(~usable)} of {len(usable)} quotes are left out, as they have a blank, "
                "a volatility of zero, or an expiry of today or earlier"
            )

        rows = np.flatnonzero(usable)[np.lexsort((k[usable], T[usable]))]
        quotes = Quotes.from_sorted(T[rows], k[rows], vols[rows], weights[rows])
        return cls(np.reshape([T, k, vols], (3, *shape)), quotes, rows)

    def as_given(self, values: Array) -> Array:
        """One value for each quote, in the user's order and shape. A row left out is NaN."""
        table = np.full(self.given.shape[1:], np.nan)
        table.flat[self.source_rows] = values
        return table

    def warn_of_outliers(self, outliers: Mask, vols: Array) -> None:
        """Name them in the user's order. Both arrays have one entry for each quote."""
        quotes = np.flatnonzero(outliers)
        if len(quotes) == 0:
            return

        options = self.quotes.options
        named = [
            f"{self.quotes.vols[i]:.4g}{check.place(self.source_rows[i], self.given.shape[1:])} "
            f"(T={options.T[i]:.3g}, log-strike {options.k[i]:.3g}, fitted {vols[i]:.4g})"
            for i in quotes[np.argsort(self.source_rows[quotes])][:_MOST_OUTLIERS_NAMED]
        ]
        more = f" and {len(quotes) - len(named)} more" if len(quotes) > len(named) else ""
        check.warn(
            f"{len(quotes)} outlier(s) set aside: {', '.join(named)}{more}. "
            "See Fit.outliers, or pass robust=False to keep every quote"
        )
