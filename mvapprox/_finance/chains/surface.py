"""From bids and asks to volatilities: the public function, and its result."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._base.records import ArrayRecord, public
from mvapprox._finance.options.smile import plotted_expiries, smile_axes
from mvapprox._runtime.threads import one_blas_thread

from .chain import read_chain
from .forwards import apply_parity
from .reasons import Reasons
from .smiles import clean_vols

if TYPE_CHECKING:  # matplotlib is optional
    from matplotlib.axes import Axes


def _tally(reasons: NDArray[np.str_]) -> list[tuple[str, int]]:
    """Each reason with its number of rows, the commonest first."""
    texts, counts = np.unique(reasons[reasons != ""], return_counts=True)
    return sorted(zip(texts.tolist(), counts.tolist(), strict=True), key=lambda entry: -entry[1])


@public
@dataclass(frozen=True, eq=False, repr=False)
class Surface(ArrayRecord):
    """The result of `implied_surface`. It prints as a table of why rows were left out.

    The arrays are read-only. The quotes are in the order of the rows where ``reasons == ""``.

    Attributes
    ----------
    quotes : ndarray, shape (3, kept)
        T, log(strike / forward) and the volatility of the mid price, for the rows kept. So
        ``calibrate(model, *surface.quotes)`` fits them.
    bid_vols, ask_vols : ndarray, shape (kept,)
        The volatilities of their bids and asks. Both are finite, and the ask's is the larger: a
        locked quote, whose bid equals its ask, gets the median spread of its expiry.
    reasons : ndarray of str
        For every row given, in the broadcast shape: why it was left out, or "".
    expiries : ndarray, shape (expiries,)
        The different T of the rows kept, increasing.
    forwards, discounts : ndarray, shape (expiries,)
        The forward and the discount factor at each.

    Examples
    --------
    >>> import mvapprox as mv
    >>> bid = [[13.8, 1.9], [6.9, 4.9], [2.5, 10.4]]  # a call and a put in each row
    >>> ask = [[14.0, 2.1], [7.1, 5.1], [2.7, 10.6]]
    >>> strike = [[90], [100], [110]]
    >>> surface = mv.implied_surface(1, strike, ["call", "put"], bid, ask, rate=0.01)
    >>> surface.forwards.round(1)
    array([102.])
    >>> surface.reasons[0].tolist()
    ['in the money', '']
    """

    quotes: Array
    bid_vols: Array
    ask_vols: Array
    reasons: NDArray[np.str_] = field(compare=False)  # the base class compares only numbers
    expiries: Array
    forwards: Array
    discounts: Array

    def __eq__(self, other: object) -> bool:
        same_reasons = isinstance(other, Surface) and np.array_equal(self.reasons, other.reasons)
        return same_reasons and super().__eq__(other)

    __hash__ = ArrayRecord.__hash__

    def __repr__(self) -> str:
        noun = "expiry" if len(self.expiries) == 1 else "expiries"
        title = f"Surface at {len(self.expiries)} {noun}, from {self.reasons.size:,} rows"
        rows = [("kept", len(self.bid_vols)), *_tally(self.reasons)]
        return "\n".join([title, *(f"  {text:<18} {count:>7,}" for text, count in rows)])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each quote as a bar from its bid to its ask, at up to six expiries.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, as in `Smile.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import mvapprox as mv
        >>> from matplotlib.figure import Figure
        >>> bid, ask = [1.9, 4.9], [2.1, 5.1]
        >>> surface = mv.implied_surface(1, [90, 100], "put", bid, ask, spot=101, rate=0.01)
        >>> ax = surface.plot(Figure().subplots())
        """
        axes: Axes = smile_axes(ax)
        T, k, vols = self.quotes
        bars = np.abs([vols - self.bid_vols, self.ask_vols - vols])

        for expiry in plotted_expiries(T):
            rows = expiry == T
            label = f"T = {expiry:.3g}"
            axes.errorbar(k[rows], vols[rows], bars[:, rows], fmt=".", ms=3, lw=1, label=label)

        axes.legend()
        return axes


def _checked_window(window: object) -> tuple[float, float] | None:
    if window is None:
        return None

    ends = check.numbers_in("window", window, float)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        check.refuse("window", window, "None, or (low, high) with low < high, and neither blank")
    return float(ends[0]), float(ends[1])


def _require_some_row(reasons: Reasons) -> None:
    if not reasons.kept().any():
        tally = dict(_tally(reasons.texts()))
        counts = ", ".join(f"{text}: {count:,}" for text, count in tally.items())
        advice = ". Without pairs of a call and a put, pass spot and rate"
        raise ValueError(f"no row is usable ({counts}){advice if 'no forward' in tally else ''}")


def implied_surface(
    T: ArrayLike,
    strike: ArrayLike,
    kind: ArrayLike,
    bid: ArrayLike,
    ask: ArrayLike,
    *,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    window: tuple[float, float] | None = (-3, 1.5),
) -> Surface:
    """Forwards, discount factors and volatilities, from a raw chain of bids and asks.

    All arguments but ``window`` broadcast. A bad row is left out, and ``reasons`` says why.

    Parameters
    ----------
    T : array_like
        Years to expiry. Values within ten minutes of each other are one expiry, at their median.
    strike : array_like
        In the units of the prices.
    kind : str or array_like of str
        "call" or "put", or "c" or "p", in any letter case.
    bid, ask : array_like
        Today's prices of European options on one asset.
    spot : array_like, optional
        Today's price of the asset; of a column, the median counts. It tells the standard contract
        from an adjusted one, and gives a forward where no call and put do.
    rate : array_like, optional
        The interest rate to each row's expiry, as a continuously compounded fraction. By default
        put-call parity gives a curve of rates.
    window : (float, float) or None, default (-3, 1.5)
        The range of log(strike / forward) to keep, in units of σ √T at the money. A quote must be
        inside it for both the bid's σ and the ask's. None keeps all.

    Returns
    -------
    Surface
        The quotes kept, the forwards and discounts, and a reason for every other row.

    Raises
    ------
    ValueError
        If a column is not numeric, a kind is unknown, the shapes do not broadcast, ``spot``
        contradicts every expiry, or no row at all is usable.

    Warns
    -----
    RuntimeWarning
        Once, if ``rate`` is not given and the quotes look American or do not determine the
        discount, or if ``spot`` is needed to choose between two contracts. Also if ``rate`` looks
        like a percentage.

    Notes
    -----
    Each call and put of one strike imply a forward, by call - put = D (F - strike). Of an expiry's
    clusters of such forwards, the one that continues the other expiries is taken. Its slopes give
    the rates, smoothed across expiries, and its ten pairs nearest the money give F. The options
    out of the money give the volatilities. The reasons are:

    - "blank", "expired", "zero bid", and "crossed" if the bid is above the ask;
    - "out of range": a negative or infinite entry, or a strike or an ask of zero;
    - "another contract": from before a split, adjusted, or stale together with many others;
    - "no forward": the expiry has no pair, and is far from those that have;
    - "in the money", and "no volatility" if the ask is above its no-arbitrage bound;
    - "off the smile": far from its neighbours in strike, and so probably stale;
    - "repeated", and "outside the window".

    References
    ----------
    A. F. Siegel, "Robust regression using repeated medians", Biometrika 69 (1982).

    Examples
    --------
    >>> import mvapprox as mv
    >>> strike = [[80], [90], [100], [110]]
    >>> bid = [[22.1, 0.0], [13.8, 1.9], [6.9, 4.9], [2.5, 10.4]]  # a call and a put in each row
    >>> ask = [[22.5, 0.6], [14.0, 2.1], [7.1, 5.1], [2.7, 10.6]]
    >>> surface = mv.implied_surface(1, strike, ["call", "put"], bid, ask, rate=0.01)
    >>> surface
    Surface at 1 expiry, from 8 rows
      kept                     3
      in the money             4
      zero bid                 1
    >>> T, log_strikes, vols = surface.quotes
    >>> vols.round(2)
    array([0.16, 0.15, 0.14])
    """
    ends = _checked_window(window)
    chain, reasons, shape = read_chain(T, strike, kind, bid, ask, spot, rate)
    _require_some_row(reasons)

    with one_blas_thread:
        parity = apply_parity(chain)
        vols = clean_vols(chain, parity, ends, reasons)
    _require_some_row(reasons)
    if parity.doubts:
        check.warn("; ".join(parity.doubts))

    vols = vols.only(np.argsort(chain.row[vols.quote]))
    quoted = np.unique(vols.expiry)
    return Surface(
        quotes=np.array([chain.expiries[vols.expiry], vols.k, vols.mid]),
        bid_vols=vols.bid,
        ask_vols=vols.ask,
        reasons=reasons.texts().reshape(shape),
        expiries=chain.expiries[quoted],
        forwards=parity.forwards[quoted],
        discounts=parity.discounts[quoted],
    )
