"""The result of pricing one maturity."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._base.records import ArrayRecord, public

from . import black
from .market import MOST_STRIKES
from .rows import BLANK, Causes, spread, spread_causes, warn_about

if TYPE_CHECKING:  # matplotlib is optional
    from matplotlib.axes import Axes

TOO_CLOSE = "NaN, as the price is too close to its bound to determine a volatility"

_MOST_MARKERS = 14  # a plot of more strikes shows only the line
_SMALLEST_SAMPLED_PRICE = 1e-100  # well above where a squared payoff underflows, hiding the error
_MOST_PLOTTED_EXPIRIES = 6  # more would hide one another


def plotted_expiries(T: Array) -> Array:
    """A few of these maturities, evenly spread among them."""
    shares = np.linspace(0, 1, _MOST_PLOTTED_EXPIRIES)
    return np.unique(np.quantile(np.unique(T), shares, method="nearest"))


def smile_axes(ax: "Axes | None") -> "Axes":
    """The user's axes or new ones, labelled."""
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
        _, ax = plt.subplots()

    if not hasattr(ax, "fill_between"):
        check.refuse("ax", ax, "matplotlib axes or None")

    ax.set(xlabel="log-strike", ylabel="implied volatility")
    return ax


@public
@dataclass(frozen=True, eq=False)
class Smile(ArrayRecord):
    """Prices and implied volatilities at one maturity, as a model's ``smile`` returns them.

    The arrays are read-only, and in the order of the strikes given.

    Attributes
    ----------
    log_strikes : ndarray, shape (strikes,)
        log(strike / forward).
    T : float
        The maturity in years.
    implied_vols : ndarray, shape (strikes,)
        NaN where the volatility could not be determined; the pricer then warned.
    errors : ndarray, shape (strikes,)
        In implied volatility. The method that made the smile says what they cover.
    calls, puts : ndarray, shape (strikes,)
        Undiscounted prices on a forward of 1, always within the no-arbitrage bounds.

    Examples
    --------
    >>> import mvapprox as mv
    >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
    >>> smile = model.smile([-0.2, 0.0, 0.2], T=1)
    >>> smile.implied_vols.round(4)
    array([0.1999, 0.1426, 0.111 ])
    >>> print(smile.errors.max() < 1e-8)
    True
    """

    log_strikes: Array
    T: float
    implied_vols: Array
    errors: Array
    calls: Array
    puts: Array

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the smile, with a band of two errors on either side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, labelled. The line's label gives the maturity, for a legend.

        Raises
        ------
        ImportError
            If matplotlib is not installed.
        ValueError
            If ``ax`` is not matplotlib axes.

        Examples
        --------
        >>> import mvapprox as mv
        >>> from matplotlib.figure import Figure
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> ax = model.smile([-0.2, 0.0, 0.2], T=1).plot(Figure().subplots())
        >>> ax.get_ylabel()
        'implied volatility'
        """
        ax = smile_axes(ax)

        order = np.argsort(self.log_strikes)
        k = self.log_strikes[order]
        vols = self.implied_vols[order]
        band = 2 * self.errors[order]

        marker = "." if len(k) <= _MOST_MARKERS else ""
        (line,) = ax.plot(k, vols, marker=marker, label=f"T = {self.T:g}")
        ax.fill_between(k, vols - band, vols + band, color=line.get_color(), alpha=0.2, lw=0)
        return ax


class Strikes:
    """The log-strikes of one smile. A pricer sees only `k`, those that are not blank.

    Each array that a method takes has the shape of `k`.
    """

    def __init__(self, log_strikes: object) -> None:
        limit = black.MAX_LOG_STRIKE
        self._with_blanks = check.vector("log_strikes", log_strikes, -limit, limit, blanks="some")
        check.integer("the number of log_strikes", len(self._with_blanks), MOST_STRIKES)

        self._given = ~np.isnan(self._with_blanks)
        self.k = self._with_blanks[self._given]

    def smile(self, T: float, prices: Array, vols: Array, errors: Array, causes: Causes) -> Smile:
        """From out-of-the-money prices and the volatilities' errors. It warns of the causes."""
        all_causes = spread_causes(causes, self._given) | {BLANK: ~self._given}
        warn_about("log-strike", all_causes, self._with_blanks)

        # Put-call parity adds the intrinsic value. The minimum only removes rounding.
        prices = np.clip(prices, 0, black.upper_bound(self.k))
        put_minus_call = np.expm1(self.k)
        calls = np.minimum(prices + np.maximum(-put_minus_call, 0), 1)
        puts = np.minimum(prices + np.maximum(put_minus_call, 0), np.exp(self.k))

        def with_blanks(column: Array) -> Array:
            return spread(column, self._given, fill=np.nan)

        return Smile(
            log_strikes=self._with_blanks,
            T=T,
            implied_vols=with_blanks(vols),
            errors=with_blanks(np.where(np.isnan(vols), np.nan, errors)),
            calls=with_blanks(calls),
            puts=with_blanks(puts),
        )

    def sampled_smile(self, T: float, prices: Array, errors: Array, advice: str) -> Smile:
        """From Monte Carlo prices and their standard errors. `advice` ends the warning, if any."""
        distance_to_bound = np.minimum(prices, black.upper_bound(self.k) - prices)
        significant = distance_to_bound > np.maximum(2 * errors, _SMALLEST_SAMPLED_PRICE)
        s = black.total_volatility(self.k, np.where(significant, prices, np.nan))

        vols = s / np.sqrt(T)
        vol_errors = errors / black.vega(self.k, s) / np.sqrt(T)  # to first order

        cause = f"NaN, as the price is within two standard errors of its bound; {advice}"
        return self.smile(T, prices, vols, vol_errors, {cause: np.isnan(vols)})
