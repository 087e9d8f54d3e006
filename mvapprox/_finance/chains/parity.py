"""The forward F and the discount factor D that one expiry's calls and puts imply.

By put-call parity, call - put = D (F - strike) is a straight line in the strike.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array

from .chain import AMOUNTS, Pairs, pair_up, read_chain
from .contracts import find_contracts
from .discounts import expiry_rate
from .forwards import mean_forward, own_pairs
from .robust import median

# The steps for a chain allow for errors that grow with the maturity, which is not given here.
_ASSUMED_MATURITY = 1.0

_LARGEST_DISCOUNT = 1.5  # negative rates give factors above one, but not this far
_MOST_DISCOUNT_ERROR = 0.01  # a larger standard error leaves the discount undetermined


def _pairs(strikes: Array, calls: Array, puts: Array) -> Pairs:
    """As `implied_surface` forms them, if each price is both the bid and the ask."""
    prices = np.transpose([calls, puts])
    kinds = ["call", "put"]
    reading = read_chain(_ASSUMED_MATURITY, strikes[:, None], kinds, prices, prices, None, None)
    return pair_up(reading.chain)[0]


def _checked_discount(implied: float) -> float:
    if not 0 < implied < _LARGEST_DISCOUNT:
        allowed = (
            f"in (0, {_LARGEST_DISCOUNT}); are call and put swapped, or in other units? "
            "If they are only noisy, pass discount"
        )
        check.refuse("the discount factor that call and put imply", implied, allowed)
    return implied


def _rough_discount(pairs: Pairs) -> float:
    """The median slope between neighbours in strike, which are mostly of one contract."""
    widths = np.diff(pairs.strike)
    falls = -np.diff(pairs.difference)
    return _checked_discount(median(falls[widths > 0] / widths[widths > 0]))


def _of_main_contract(pairs: Pairs, discount: float) -> Pairs:
    T = _ASSUMED_MATURITY
    (contracts,) = find_contracts([pairs], np.array([T]), np.array([discount]), spot=None)
    if contracts.own is None:
        allowed = "positive; are call and put swapped, or in other units?"
        implied = median(pairs.forwards(discount))
        check.refuse("the forward that call and put imply", implied, allowed)
    return own_pairs(pairs, contracts, T, discount)


def _fitted_discount(pairs: Pairs, rough_discount: float) -> float:
    """With a warning if the pairs leave it in doubt."""
    rate = expiry_rate(pairs, _ASSUMED_MATURITY, rough_discount)
    discount = _checked_discount(math.exp(-rate.value * _ASSUMED_MATURITY))

    # Without spreads, a pair's error is only the rounding of its prices.
    forwards = pairs.forwards(discount)
    is_exact = len(forwards) > 1 and np.ptp(forwards) * discount <= 2 * pairs.error.max()
    is_precise = discount * rate.error * _ASSUMED_MATURITY <= _MOST_DISCOUNT_ERROR
    if not (is_exact or is_precise):
        check.warn(
            f"the quotes do not determine the discount factor, so {discount:.4g} and the forward "
            "may be far off. Pass discount=exp(-rate * T)"
        )
    return discount


def implied_forward(
    strike: ArrayLike, call: ArrayLike, put: ArrayLike, *, discount: float | None = None
) -> tuple[float, float]:
    """The forward F and discount factor D of one expiry, from call - put = D (F - strike).

    Parity holds for European options only. For a whole chain, see `implied_surface`.

    Parameters
    ----------
    strike : array_like, shape (strikes,)
        Positive, and in any order.
    call, put : array_like, shape (strikes,)
        The prices at those strikes, in the same units. Rows with a blank or a zero price are
        ignored.
    discount : float, optional
        D, if it is known, as exp(-rate T). One strike is then enough. Give it for an expiry within
        days, whose quotes seldom determine it.

    Returns
    -------
    forward : float
        F, in the units of ``strike``.
    discount : float
        D, today's value of one unit paid at the expiry.

    Raises
    ------
    ValueError
        If fewer than two different strikes have both prices, or the prices imply no positive F
        with a D in (0, 1.5).

    Warns
    -----
    RuntimeWarning
        If the quotes scatter by more than their rounding, and leave D a standard error above 0.01.

    Notes
    -----
    The method is that of `implied_surface`, with each price as both the bid and the ask. Rows
    whose forward is far from that of most rows, as from before a split, are dropped. A robust line
    through the others gives D, and the ten nearest the money give F.

    Examples
    --------
    >>> import mvapprox as mv
    >>> F, D = mv.implied_forward([90, 100, 110], [13.88, 6.98, 2.58], [2.0, 5.0, 10.5])
    >>> print(f"{F:.2f} {D:.4f}")
    102.00 0.9900
    """
    least, most = AMOUNTS
    _, (strikes, calls, puts) = check.broadcast(
        strike=check.vector("strike", strike, least, most, blanks="some"),
        call=check.vector("call", call, 0, most, blanks="some"),
        put=check.vector("put", put, 0, most, blanks="some"),
    )
    if discount is not None:
        discount = check.real("discount", discount, least, _LARGEST_DISCOUNT, "[)")

    usable = (strikes >= least) & (calls >= least) & (puts >= least)
    if discount is None and len(set(strikes[usable])) < 2:
        check.refuse("strike", strike, "two or more different strikes with both prices above zero")
    if not usable.any():
        check.refuse("strike", strike, "one or more strikes with both prices above zero")
    pairs = _pairs(strikes[usable], calls[usable], puts[usable])

    rough_discount = discount or _rough_discount(pairs)
    own = _of_main_contract(pairs, rough_discount)
    discount = discount or _fitted_discount(own, rough_discount)
    return float(mean_forward(own, discount).value), discount
