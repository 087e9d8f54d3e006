"""From prices to volatilities, and which of them lie on their expiry's smile.

Distances between volatilities are in their logarithms. Distances between strikes are in standard
deviations at the money, σ √T, so that the same limits serve every expiry.
"""

from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._finance.options import black

from .chain import Chain
from .forwards import Parity, Rival
from .reasons import Reason, Reasons
from .robust import group_medians, group_slices, median, row_medians

_AT_THE_MONEY_QUOTES = 5  # their median gives a first σ, which two bad ones do not move
_LEAST_CONFIRMED = 3  # fewer do not outline a smile
_NEIGHBOURS = 6  # an even number; more would outvote longer stale runs, but cut the smile's bend
_LEAST_GAP = 0.02  # from the smile; a quote that is closer does a fit no harm
_GAP_PER_DEVIATION = 0.25  # more is allowed this fast with the distance to the neighbours
_NEIGHBOUR_SCATTERS = 6  # and more where the neighbours do not lie on a line themselves
_WIDE_REPEAT = 1.5  # a repeat with this many times the least spread loses its place in the order
_NOMINAL_HALF_SPREAD = 0.01  # of the volatility, for locked quotes if no quote has a spread
_LOCKED = 1e-9  # of the volatility: a smaller spread is only rounding


class Vols(NamedTuple):
    """One entry for each of some quotes, in the chain's order."""

    quote: Indices  # the place in the chain
    expiry: Indices
    k: Array  # log(strike / forward)
    bid: Array
    mid: Array  # the volatility of the mid price
    ask: Array

    def only(self, chosen: Mask | Indices | slice) -> "Vols":
        return Vols._make(column[chosen] for column in self)

    def half_spreads(self) -> Array:
        return np.log(self.ask / self.bid) / 2


def _out_of_the_money(chain: Chain, parity: Parity, reasons: Reasons) -> Vols:
    forwards = parity.forwards[chain.expiry]
    k = np.log(chain.strike / forwards)
    reasons.leave_out(chain.row[parity.foreign], Reason.ANOTHER_CONTRACT)
    reasons.leave_out(chain.row[np.isnan(k)], Reason.NO_FORWARD)
    reasons.leave_out(chain.row[chain.is_call != (k >= 0)], Reason.IN_THE_MONEY)
    reasons.leave_out(chain.row[np.abs(k) > black.MAX_LOG_STRIKE], Reason.OUT_OF_RANGE)

    quote = np.flatnonzero(reasons.kept()[chain.row])
    expiry = chain.expiry[quote]
    scale = forwards[quote] * parity.discounts[expiry]
    bid, mid, ask = (
        black.total_volatility(k[quote], prices[quote] / scale) / np.sqrt(chain.expiries[expiry])
        for prices in (chain.bid, chain.mid, chain.ask)
    )
    return Vols(quote, expiry, k[quote], bid, mid, ask)


def _log_vols_on(rival: Rival, quote: Indices, chain: Chain, discount: float) -> Array:
    """log(σ √T) of quotes, if they were the rival's. NaN for those that cannot be."""
    moneyness = chain.strike[quote] / rival.forward
    intrinsic = np.maximum(np.where(chain.is_call[quote], 1 - moneyness, moneyness - 1), 0)
    time_values = chain.mid[quote] / (discount * rival.forward) - intrinsic
    return np.log(black.total_volatility(np.log(moneyness), time_values))


def _rival_repeats(rival: Rival, vols: Vols, chain: Chain, parity: Parity) -> Mask:
    """At its expiry, mark the rival's quote of each option that parity confirms twice.

    In a wing, either contract's cheap option agrees with our wide quote in the money. But the
    contract with the higher forward has the dearer call and the cheaper put.
    """
    confirmed = parity.confirmed[vols.quote]
    rival_is_higher = rival.forward > parity.forwards[rival.expiry]
    towards_rival = np.where(chain.is_call[vols.quote] == rival_is_higher, 1, -1)
    signed_mids = towards_rival * chain.mid[vols.quote]

    _, option = np.unique(chain.option[vols.quote], return_inverse=True)
    ours = np.full(len(option), np.inf)
    np.minimum.at(ours, option[confirmed], signed_mids[confirmed])
    return np.asarray(confirmed & (signed_mids > ours[option]))


def _belong_with(rival: Rival, vols: Vols, chain: Chain, parity: Parity) -> Mask:
    """Mark the unconfirmed quotes of its expiry that fit the rival's smile better than our own."""
    confirmed = parity.confirmed[vols.quote]
    own = vols.only(confirmed & np.isfinite(vols.mid))
    if len(own.k) == 0 or rival.forward <= 0:
        return np.zeros(len(vols.k), bool)

    discount = parity.discounts[rival.expiry]
    theirs = np.where(rival.pairs.strike < rival.forward, rival.pairs.put, rival.pairs.call)
    their_smile = _log_vols_on(rival, theirs, chain, discount)
    known = np.isfinite(their_smile)
    if not known.any():
        return np.zeros(len(vols.k), bool)

    strikes = chain.strike[vols.quote]
    expected = np.interp(strikes, rival.pairs.strike[known], their_smile[known])
    their_gaps = np.abs(_log_vols_on(rival, vols.quote, chain, discount) - expected)
    own_gaps = np.abs(np.log(vols.mid / np.interp(vols.k, own.k, own.mid)))
    return np.asarray(~confirmed & (their_gaps < np.nan_to_num(own_gaps, nan=np.inf)))


def _rough_deviation(vols: Vols, confirmed: Mask, T: float) -> float:
    """σ √T at the money, for one expiry."""
    nearest = np.lexsort((np.abs(vols.k), ~confirmed))[:_AT_THE_MONEY_QUOTES]
    return median(vols.mid[nearest]) * T**0.5


def _far_from_confirmed(vols: Vols, confirmed: Mask, deviation: float, chain: Chain) -> Mask:
    """At one expiry, mark the quotes that neither parity nor the confirmed smile supports."""
    sure = vols.only(confirmed)
    if len(sure.k) < _LEAST_CONFIRMED:
        return np.zeros(len(vols.k), bool)

    right = np.clip(np.searchsorted(sure.k, vols.k), 1, len(sure.k) - 1)
    distances = np.minimum(np.abs(vols.k - sure.k[right]), np.abs(vols.k - sure.k[right - 1]))
    beyond = np.abs(vols.k - np.clip(vols.k, sure.k[0], sure.k[-1]))

    # Beyond the confirmed quotes, their smile is continued flat, so its slope counts as well.
    limits = _LEAST_GAP + _GAP_PER_DEVIATION * (distances + beyond) / deviation
    limits += vols.half_spreads() + np.interp(vols.k, sure.k, sure.half_spreads())
    gaps = np.abs(np.log(vols.mid / np.interp(vols.k, sure.k, sure.mid)))

    # However far out it is, an option cannot be dearer than one of its kind nearer the money.
    last = np.where(vols.k < 0, sure.quote[0], sure.quote[-1])
    comparable = (beyond > 0) & (chain.is_call[last] == chain.is_call[vols.quote])
    too_dear = comparable & (chain.bid[vols.quote] > 2 * chain.ask[last])
    return np.asarray(~confirmed & ((gaps > limits) | too_dear))


def _repeats(vols: Vols, confirmed: Mask, chain: Chain) -> Mask:
    """Mark all but one quote of each option: confirmed if possible, then narrow, then first."""
    option = chain.option[vols.quote]
    errors = chain.error[vols.quote]
    least_errors = np.full(option.max(initial=0) + 1, np.inf)
    np.minimum.at(least_errors, option, errors)
    wide = errors > _WIDE_REPEAT * least_errors[option]

    order = np.lexsort((chain.row[vols.quote], wide, ~confirmed, option))
    repeats = np.zeros(len(option), bool)
    repeats[order] = np.diff(option[order], prepend=-1) == 0
    return repeats


def _far_from_neighbours(vols: Vols, deviations: Array) -> Mask:
    """Compare each quote with Siegel's repeated-median line through its neighbours in strike."""
    sizes = np.bincount(vols.expiry, minlength=len(deviations))
    ends = np.cumsum(sizes)
    counts = np.minimum(sizes[vols.expiry] - 1, _NEIGHBOURS)
    x = vols.k / deviations[vols.expiry]
    y = np.log(vols.mid)
    half_spreads = vols.half_spreads()

    far = np.zeros(len(x), bool)
    for count in range(4, _NEIGHBOURS + 1):  # with fewer than four, one bad quote tilts the line
        rows = np.flatnonzero(counts == count)
        expiry = vols.expiry[rows]
        first = np.clip(rows - count // 2, (ends - sizes)[expiry], ends[expiry] - count - 1)
        neighbours = first[:, None] + np.arange(count)  # shape (rows, count)
        neighbours += neighbours >= rows[:, None]
        dx = x[neighbours] - x[rows, None]
        dy = y[neighbours] - y[rows, None]

        others = (np.arange(count)[:, None] + np.arange(1, count)) % count
        slopes = (dy[:, others] - dy[:, :, None]) / (dx[:, others] - dx[:, :, None])
        heights = dy - row_medians(row_medians(slopes))[:, None] * dx
        gaps = row_medians(heights)
        scatters = row_medians(np.abs(heights - gaps[:, None]))

        limits = _LEAST_GAP + _GAP_PER_DEVIATION * np.abs(dx).mean(axis=1)
        limits += np.maximum(half_spreads[rows], _NEIGHBOUR_SCATTERS * scatters)
        far[rows] = np.abs(gaps) > limits
    return far


def _outside(window: tuple[float, float], vols: Vols, T: Array) -> Mask:
    """σ at the money is known only to its spread. A quote must be inside at the bid and the ask."""
    outside = np.zeros(len(vols.k), bool)
    for years, part in zip(T, group_slices(vols.expiry, len(T)), strict=True):
        k = vols.k[part]
        if len(k) == 0:
            continue
        for side in (vols.bid, vols.ask):
            standardised = k / (np.interp(0, k, side[part]) * np.sqrt(years))
            outside[part] |= (standardised < window[0]) | (standardised > window[1])
    return outside


def _unlock(vols: Vols, expiry_count: int) -> Vols:
    """Give a locked quote the median spread of its expiry, or else of the chain."""
    half_spreads = vols.half_spreads()
    locked = half_spreads < _LOCKED
    overall = _NOMINAL_HALF_SPREAD if locked.all() else median(half_spreads[~locked])
    usual = group_medians(np.where(locked, np.nan, half_spreads), vols.expiry, expiry_count)

    factors = np.exp(np.nan_to_num(usual, nan=overall))[vols.expiry]
    return vols._replace(
        bid=np.where(locked, vols.mid / factors, vols.bid),
        ask=np.where(locked, vols.mid * factors, vols.ask),
    )


def clean_vols(
    chain: Chain, parity: Parity, window: tuple[float, float] | None, reasons: Reasons
) -> Vols:
    """The volatilities of the quotes that are kept. Every other quote gets its reason."""
    T = chain.expiries

    def without(vols: Vols, marked: Mask, reason: Reason) -> Vols:
        reasons.leave_out(chain.row[vols.quote[marked]], reason)
        return vols.only(~marked)

    vols = _out_of_the_money(chain, parity, reasons)

    foreign = np.zeros(len(vols.k), bool)
    parts = group_slices(vols.expiry, len(T))
    for rival in parity.rivals:
        part = parts[rival.expiry]
        for test in (_rival_repeats, _belong_with):
            rows = part.start + np.flatnonzero(~foreign[part])
            foreign[rows] = test(rival, vols.only(rows), chain, parity)
    vols = without(vols, foreign, Reason.ANOTHER_CONTRACT)
    vols = without(vols, np.isnan(vols.bid + vols.mid + vols.ask), Reason.NO_VOLATILITY)

    deviations = np.full(len(T), np.nan)
    unsupported = np.zeros(len(vols.k), bool)
    for expiry, part in enumerate(group_slices(vols.expiry, len(T))):
        smile = vols.only(part)
        confirmed = parity.confirmed[smile.quote]
        if len(smile.k):
            deviations[expiry] = _rough_deviation(smile, confirmed, T[expiry])
        if not confirmed.all():
            unsupported[part] = _far_from_confirmed(smile, confirmed, deviations[expiry], chain)
    vols = without(vols, unsupported, Reason.OFF_THE_SMILE)

    vols = without(vols, _repeats(vols, parity.confirmed[vols.quote], chain), Reason.REPEATED)
    vols = without(vols, _far_from_neighbours(vols, deviations), Reason.OFF_THE_SMILE)
    if window is not None:
        vols = without(vols, _outside(window, vols, T), Reason.OUTSIDE_THE_WINDOW)
    return _unlock(vols, len(T))
