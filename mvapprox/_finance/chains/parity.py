"""The forward F and the discount factor D that one expiry's calls and puts imply.

By put-call parity, call - put = D (F - strike) is a straight line in the strike.
"""

import numpy as np
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Mask

from .chain import tick
from .robust import least_squares, median, most_covered_point, weighted_median

_MOST_STRIKES = 40  # far quotes are more often stale, and the work grows with the cube of this
# A stale quote can have any price. So that none dominates, the weights are capped at that of the
# row with this rank, counting from zero at the money.
_WEIGHT_CAP_RANK = 6
_MAJORITY = 0.6  # the share of the weight that must lie near the line
_OUTLIER_MULTIPLE = 5  # a row is left out if it is this many times as far away as that majority
_ROUNDING = 1e-12  # of the largest strike: so small a distance is never an outlier
_LARGEST_DISCOUNT = 1.5  # negative rates give factors above one, but not this far
_LARGEST_INPUT = 1e100  # products of two inputs stay finite

# Rows are of one contract if their forwards agree to these shares of the forward and of call - put.
# Wide limits leave stale quotes, and the error of the rough discount, to the line that follows.
_CONTRACT_RADIUS = 0.02
_ROUGH_DISCOUNT_ERROR = 0.15
_VOTE_EXPONENT = 0.1  # on cheaper / dearer; more would favour a minority that is at its own money

_MOST_DISCOUNT_ERROR = 0.01  # a larger standard error leaves the discount undetermined
_LARGEST_USUAL_DISCOUNT = 1.1  # ten years at -1%; only exact quotes are believed beyond it
_LEAST_ROWS_FOR_SCATTER = 5  # fewer can lie near a line by chance
_ROUNDING_TICKS = 1.5  # rounding both prices leaves a row at most about this far from the line
_EXACT = 1e-6  # of the largest strike: so small a residual is the rounding of a float32


def _rough_discount(strikes: Array, differences: Array) -> float:
    """The median slope between rows that are close in strike, and so mostly of one contract."""
    order = np.argsort(strikes)
    slopes: list[float] = []
    for lag in (1, 2, 3):
        widths = strikes[order[lag:]] - strikes[order[:-lag]]
        falls = differences[order[:-lag]] - differences[order[lag:]]
        plausible = (falls > 0) & (falls < _LARGEST_DISCOUNT * widths)
        slopes.extend(falls[plausible] / widths[plausible])
    return median(np.array(slopes)) if slopes else 1.0


def _main_contract(strikes: Array, calls: Array, puts: Array, discount: float | None) -> Mask:
    """Mark the rows whose forward is roughly that of most rows. Prices in any units vote alike."""
    differences = calls - puts
    distances = differences / (discount or _rough_discount(strikes, differences))
    forwards = strikes + distances
    radii = _CONTRACT_RADIUS * np.abs(forwards) + _ROUGH_DISCOUNT_ERROR * np.abs(distances)
    votes = (np.minimum(calls, puts) / np.maximum(calls, puts)) ** _VOTE_EXPONENT

    members = np.abs(forwards - most_covered_point(forwards, radii, votes)) <= radii
    members = np.abs(forwards - weighted_median(forwards[members], votes[members])) <= radii

    # Two rows always agree on some line, so they show no contract.
    return members if len(set(strikes[members])) > 2 else np.ones(len(strikes), bool)


def _forward_at(discount: float, strikes: Array, calls: Array, puts: Array) -> float:
    """The weighted mean of the rows' forwards, without those far from their median."""
    # The weights fall fast into the money, where quotes are wide. The three largest are made equal.
    nearness = np.minimum(calls, puts) / np.maximum(calls, puts)
    weights = np.minimum(nearness, np.sort(nearness)[-3:][0])

    forwards = strikes + (calls - puts) / discount
    distances = np.abs(forwards - weighted_median(forwards, weights))
    kept = distances <= _OUTLIER_MULTIPLE * weighted_median(distances, weights)

    forward = float(np.average(forwards[kept], weights=weights[kept]))
    if not forward > 0:
        allowed = "positive; are call and put swapped, or in other units?"
        check.refuse("the forward that call and put imply", forward, allowed)
    return forward


def _is_determined(
    discount: float, strikes: Array, differences: Array, kept: Mask, price_tick: float
) -> bool:
    """Whether the scatter about the line leaves its slope, the discount, in little doubt."""
    line = least_squares(strikes, differences, kept.astype(float))
    residuals = np.abs(differences - line.intercept - line.slope * strikes)
    rounding = max(_ROUNDING_TICKS * price_tick, _EXACT * strikes.max())
    if np.sum(residuals <= rounding) >= max(kept.sum(), 3):
        return True

    if kept.sum() < _LEAST_ROWS_FOR_SCATTER:
        line = least_squares(strikes, differences, np.ones(len(strikes)))
    precise = line.scatter <= max(_MOST_DISCOUNT_ERROR * line.leverage, rounding)
    return bool(precise and discount <= _LARGEST_USUAL_DISCOUNT)


def _rows_near_best_line(strikes: Array, differences: Array, weights: Array) -> Mask:
    """Mark the rows to keep. All arguments have the shape (rows,).

    Of the lines through two rows, the best has a majority of the weight closest to it.
    """
    left, right = np.nonzero(strikes[:, None] < strikes)  # each of the shape (lines,)
    slopes = (differences[right] - differences[left]) / (strikes[right] - strikes[left])
    rises = slopes[:, None] * (strikes - strikes[left, None])
    distances_by_line = np.abs(differences - differences[left, None] - rises)  # (lines, rows)

    majority_distances = np.quantile(
        distances_by_line, _MAJORITY, axis=1, weights=weights, method="inverted_cdf"
    )
    best_line = np.argmin(majority_distances)
    distances = distances_by_line[best_line]

    # A line needs two different strikes, so the limit always lets a second one in.
    closest_strike = strikes[np.argmin(distances)]
    second_distance = distances[strikes != closest_strike].min()
    limit = max(
        _OUTLIER_MULTIPLE * majority_distances[best_line],
        second_distance,
        _ROUNDING * strikes.max(),
    )
    return np.asarray(distances <= limit)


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
        If the quotes scatter by more than their rounding, and D is above 1.1 or has a standard
        error above 0.01.

    Notes
    -----
    Rows whose forward is far from that of most rows, as from before a split, are dropped first.
    Then the 40 nearest the money count, as judged by the price of the cheaper option. Of the lines
    through two of them, the one closest to most others is taken, so that a minority of stale
    quotes does not move it. This is a weighted form of Rousseeuw's least median of squares.
    Weighted least squares on the rows near that line gives the result.

    References
    ----------
    P. J. Rousseeuw, "Least median of squares regression", Journal of the American Statistical
    Association 79 (1984).

    Examples
    --------
    >>> import mvapprox as mv
    >>> F, D = mv.implied_forward([90, 100, 110], [13.88, 6.98, 2.58], [2.0, 5.0, 10.5])
    >>> print(f"{F:.2f} {D:.4f}")
    102.00 0.9900
    """
    _, (strikes, calls, puts) = check.broadcast(
        strike=check.vector("strike", strike, 1 / _LARGEST_INPUT, _LARGEST_INPUT, blanks="some"),
        call=check.vector("call", call, 0, _LARGEST_INPUT, blanks="some"),
        put=check.vector("put", put, 0, _LARGEST_INPUT, blanks="some"),
    )

    if discount is not None:
        discount = check.real("discount", discount, 1 / _LARGEST_INPUT, _LARGEST_DISCOUNT, "[)")

    usable = np.flatnonzero((strikes > 0) & (calls > 0) & (puts > 0))
    if discount is None and len(set(strikes[usable])) < 2:
        check.refuse("strike", strike, "two or more different strikes with both prices above zero")
    if len(usable) == 0:
        check.refuse("strike", strike, "one or more strikes with both prices above zero")
    rows = usable[_main_contract(strikes[usable], calls[usable], puts[usable], discount)]

    # The cheaper option is out of the money, and is worth most at the money.
    cheaper = np.minimum(calls, puts)
    nearest = rows[np.argsort(-cheaper[rows])[:_MOST_STRIKES]]
    if discount is not None:
        return _forward_at(discount, strikes[nearest], calls[nearest], puts[nearest]), discount

    strikes = strikes[nearest]
    cheaper = cheaper[nearest]
    differences = (calls - puts)[nearest]

    weight_cap = cheaper[min(len(nearest) // 2, _WEIGHT_CAP_RANK)]
    weights = np.minimum(cheaper, weight_cap)
    if len(set(strikes)) < 2:
        check.refuse("strike", strike, "two or more different strikes near the money")
    kept = _rows_near_best_line(strikes, differences, weights)
    slope, intercept = np.polyfit(strikes[kept], differences[kept], 1, w=np.sqrt(weights[kept]))

    implied = float(-slope)
    if not (0 < implied < _LARGEST_DISCOUNT and intercept > 0):
        check.refuse(
            "the discount factor that call and put imply",
            implied,
            f"in (0, {_LARGEST_DISCOUNT}), with a positive forward; are call and put swapped, "
            "or in other units? If they are only noisy, pass discount",
        )

    price_tick = tick(np.concatenate([calls[nearest[kept]], puts[nearest[kept]]]))
    if not _is_determined(implied, strikes, differences, kept, price_tick):
        check.warn(
            f"the quotes do not determine the discount factor, so {implied:.4g} and the forward "
            "may be far off. Pass discount=exp(-rate * T)"
        )
    return float(intercept / implied), implied
