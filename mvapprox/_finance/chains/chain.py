"""A downloaded table of bids and asks: checked, grouped by expiry, and paired by strike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._finance.options.market import option_signs, warn_if_percent
from mvapprox._kernels.ranges import MATURITIES

from .reasons import Reason, Reasons
from .robust import group_medians, group_slices

AMOUNTS = (1e-50, 1e50)  # of a strike or a price, so that no weighted sum of squares overflows
MOST_RATE_TIMES_T = 50  # for the same reason

# Two T are one expiry if they differ by less than both of these. A download can take minutes, but
# the morning's and the evening's expiry of one day must stay apart.
_SAME_EXPIRY_YEARS = 10 / (365 * 24 * 60)
_SAME_EXPIRY_SHARE = 0.1

_SINGLE_PRECISION = 2e-7  # relative: a column may have been stored as float32
_TICKS = (1e-2, 1e-3, 1e-4)  # the roundings that are recognised, coarsest first
_MOST_REPEATS_PAIRED = 3  # of one option; the pairs at a strike grow with the square of this


@dataclass(frozen=True, kw_only=True)
class Chain:
    """The rows with a usable bid and ask, by expiry, then strike, with puts before calls."""

    row: Indices  # the place in the user's flattened table
    expiry: Indices  # the place in `expiries`
    option: Indices  # a number that only the repeats of one option share
    strike: Array
    is_call: Mask
    bid: Array
    ask: Array
    mid: Array
    error: Array  # how far the mid may be from the value: half the spread, and never zero
    errors_are_nominal: bool  # no quote has a spread, and the prices are not rounded
    expiries: Array  # shape (expiries,), increasing
    rates: Array  # shape (expiries,): the user's, or NaN
    spot: float | None


class Pairs(NamedTuple):
    """The calls and puts that share a strike, at one expiry, in order of strike."""

    call: Indices  # the place in the chain
    put: Indices
    strike: Array
    difference: Array  # call - put
    error: Array  # of that difference
    nearness: Array  # the cheaper price over the dearer: 1 at the money, in any units
    weight: Array  # in a mean of the forwards

    def only(self, chosen: Mask | Indices | slice) -> "Pairs":
        return Pairs._make(column[chosen] for column in self)

    def forwards(self, discount: float) -> Array:
        """The forward that each pair implies."""
        return self.strike + self.difference / discount


class Reading(NamedTuple):
    chain: Chain
    reasons: Reasons
    shape: tuple[int, ...]  # of the user's arguments, once broadcast


def _within(values: Array, limits: tuple[float, float]) -> Mask:
    return (values >= limits[0]) & (values <= limits[1])


def _column(name: str, value: object, limits: tuple[float, float]) -> Array:
    """Any entry may be bad, but not all."""
    entries = check.numbers_in(name, value, float)
    if not _within(entries, limits).any():
        allowed = f"in [{limits[0]:g}, {limits[1]:g}], and not blank, in at least one row"
        check.refuse(name, entries.flat[0], allowed, check.place(0, entries.shape))
    return entries


def _optional(name: str, value: object, limits: tuple[float, float]) -> Array:
    return np.array(np.nan) if value is None else _column(name, value, limits)


def _tick(prices: Array) -> float:
    """The decimal step to which the prices were rounded, or zero."""
    for step in _TICKS:
        remainders = np.abs(prices - step * np.round(prices / step))
        if (remainders <= _SINGLE_PRECISION * prices).all():
            return step
    return 0.0


def _number_expiries(T: Array) -> Indices:
    distinct, places = np.unique(T, return_inverse=True)
    same_up_to = np.minimum(_SAME_EXPIRY_YEARS, _SAME_EXPIRY_SHARE * distinct)
    starts = np.diff(distinct, prepend=-np.inf) > same_up_to
    return (np.cumsum(starts) - 1)[places]


def _number_strikes(expiry: Indices, strike: Array) -> Indices:
    """For sorted rows: a number that those of one expiry and strike share."""
    new_expiry = np.diff(expiry, prepend=-1) > 0
    new_strike = np.diff(strike, prepend=0) > _SINGLE_PRECISION * strike
    return np.cumsum(new_expiry | new_strike) - 1


def _mid_errors(bid: Array, ask: Array, tick: float, expiry: Indices, count: int) -> Array:
    """A locked quote is no surer than its expiry's others, so it gets their median."""
    half_spreads = np.where(ask > bid, (ask - bid) / 2, np.nan)
    usual = group_medians(half_spreads, expiry, count)
    errors = np.where(ask > bid, half_spreads, usual[expiry])

    rounding = np.maximum(tick / 2, _SINGLE_PRECISION * ask)
    return np.fmax(errors, rounding)


def read_chain(
    T: object, strike: object, kind: object, bid: object, ask: object, spot: object, rate: object
) -> Reading:
    """Check the arguments of `implied_surface`, and leave out each row that is bad in itself."""
    table = check.broadcast(
        T=_column("T", T, MATURITIES),
        strike=_column("strike", strike, AMOUNTS),
        kind=option_signs(kind),
        bid=_column("bid", bid, AMOUNTS),
        ask=_column("ask", ask, AMOUNTS),
        spot=_optional("spot", spot, AMOUNTS),
        rate=_optional("rate", rate, (-AMOUNTS[1], AMOUNTS[1])),
    )
    maturities, strikes, signs, bids, asks, spots, rates = table.columns
    warn_if_percent("rate", rates[np.isfinite(rates)])

    reasons = Reasons(len(strikes))
    for column in (maturities, strikes, signs, bids, asks):
        reasons.leave_out(np.isnan(column), Reason.BLANK)
    reasons.leave_out(maturities <= 0, Reason.EXPIRED)
    reasons.leave_out(bids == 0, Reason.ZERO_BID)
    reasons.leave_out(~_within(maturities, MATURITIES), Reason.OUT_OF_RANGE)
    for amounts in (strikes, bids, asks):
        reasons.leave_out(~_within(amounts, AMOUNTS), Reason.OUT_OF_RANGE)
    reasons.leave_out(bids > asks, Reason.CROSSED)

    rows = np.flatnonzero(reasons.kept())
    expiry = _number_expiries(maturities[rows])
    count = int(expiry.max(initial=-1)) + 1

    order = np.lexsort((strikes[rows], expiry))
    rows = rows[order]
    expiry = expiry[order]
    option = 2 * _number_strikes(expiry, strikes[rows]) + (signs[rows] > 0)
    order = np.argsort(option, kind="stable")
    rows = rows[order]

    expiries = group_medians(maturities[rows], expiry, count)
    expiry_rates = group_medians(rates[rows], expiry, count)
    if (np.abs(expiry_rates * expiries) > MOST_RATE_TIMES_T).any():
        check.refuse("rate", rate, f"a fraction, with |rate * T| at most {MOST_RATE_TIMES_T}")

    spots = spots[_within(spots, AMOUNTS)]
    tick = _tick(np.concatenate([bids[rows], asks[rows]]))
    chain = Chain(
        row=rows,
        expiry=expiry,
        option=option[order],
        strike=strikes[rows],
        is_call=signs[rows] > 0,
        bid=bids[rows],
        ask=asks[rows],
        mid=(bids[rows] + asks[rows]) / 2,
        error=_mid_errors(bids[rows], asks[rows], tick, expiry, count),
        errors_are_nominal=tick == 0 and np.array_equal(bids[rows], asks[rows]),
        expiries=expiries,
        rates=expiry_rates,
        spot=float(np.median(spots)) if len(spots) else None,
    )
    return Reading(chain, reasons, table.shape)


def pair_up(chain: Chain) -> list[Pairs]:
    """For each expiry. Repeated options may be of two contracts, so all their pairs are formed."""
    counts = np.bincount(chain.option, minlength=chain.option.max(initial=0) + 2)
    firsts = np.cumsum(counts) - counts
    paired = np.minimum(counts, _MOST_REPEATS_PAIRED)

    puts = np.flatnonzero(~chain.is_call)
    puts = puts[puts - firsts[chain.option[puts]] < _MOST_REPEATS_PAIRED]
    call_options = chain.option[puts] + 1
    which_put, repeat = np.nonzero(np.arange(_MOST_REPEATS_PAIRED) < paired[call_options, None])
    put = puts[which_put]
    call = firsts[call_options[which_put]] + repeat

    cheaper = np.minimum(chain.mid[call], chain.mid[put])
    dearer = np.maximum(chain.mid[call], chain.mid[put])
    nearness = cheaper / dearer
    error = chain.error[call] + chain.error[put]
    # Quotes are wider in the money. If the errors do not show that, the nearness must.
    weight = (nearness if chain.errors_are_nominal else 1) / error**2

    pairs = Pairs(
        call=call,
        put=put,
        strike=chain.strike[put],
        difference=chain.mid[call] - chain.mid[put],
        error=error,
        nearness=nearness,
        weight=weight,
    )
    return [pairs.only(part) for part in group_slices(chain.expiry[put], len(chain.expiries))]
