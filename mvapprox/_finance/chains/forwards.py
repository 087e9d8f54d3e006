"""Each expiry's forward and discount factor, and what parity says of each quote."""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Mask

from .chain import MOST_RATE_TIMES_T, Chain, Pairs, pair_up
from .clusters import EXERCISE_ALLOWANCE
from .contracts import Contracts, find_contracts
from .discounts import implied_rates, look_american, rough_rate
from .robust import deviation, weighted_median

_NEAREST_PAIRS = 10  # they give the forward; more would add stale quotes and early exercise
_AGREEMENT_DEVIATIONS = 4  # of those pairs' scatter, beyond the spreads: still the same forward
_SHORTEST_YIELD_SPAN = 0.1  # years; over less, one dividend or noise would pass for a yield
_REACH = 2  # times the span of known forwards; further out, the yield's error would dominate


class Rival(NamedTuple):
    """Another contract at one expiry."""

    expiry: int
    forward: float
    pairs: Pairs


class Parity(NamedTuple):
    forwards: Array  # shape (expiries,); NaN where there is none
    discounts: Array  # shape (expiries,)
    confirmed: Mask  # shape (quotes,): in a pair that agrees with the forward
    foreign: Mask  # shape (quotes,): in a pair of another contract, and not confirmed
    rivals: list[Rival]
    doubts: list[str]  # sentences for the warning


class _Forward(NamedTuple):
    value: float
    scatter: float  # of the pairs that gave it


def _discounts(rates: Array | float, T: Array) -> Array:
    return np.exp(-np.clip(rates * T, -MOST_RATE_TIMES_T, MOST_RATE_TIMES_T))


def own_pairs(pairs: Pairs, contracts: Contracts, T: float, discount: float) -> Pairs:
    """The chosen cluster, and the pairs that early exercise may have moved out of it."""
    if contracts.own is None:
        return pairs.only(slice(0))

    forward = contracts.own.forward
    allowance = EXERCISE_ALLOWANCE * T * np.abs(pairs.difference)
    distances = np.abs(pairs.forwards(discount) - forward)
    near = contracts.own.members | (distances <= pairs.error + allowance)
    for other in contracts.others:
        near &= distances <= np.abs(pairs.forwards(discount) - other.forward)
    return pairs.only(near)


def mean_forward(pairs: Pairs, discount: float) -> _Forward:
    """The mean over the pairs nearest the money, without those far from their median."""
    nearest = pairs.only(np.argsort(-pairs.nearness)[:_NEAREST_PAIRS])
    forwards = nearest.forwards(discount)
    centre = weighted_median(forwards, 1 / nearest.error)
    scatter = deviation(forwards - centre)

    close = np.abs(forwards - centre) <= _AGREEMENT_DEVIATIONS * scatter
    weights = close * nearest.weight
    return _Forward(weights @ forwards / weights.sum(), scatter)


def _fill_in(forwards: Array, discounts: Array, T: Array, spot: float | None) -> Array:
    """Give a forward to the expiries that have no pair, as far as that is sound.

    log(forward × discount) starts at log(spot), and falls with the dividends. It is interpolated,
    and continued at its mean slope beyond. Without the spot, that has a limited reach.
    """
    known = forwards > 0
    times = T[known]
    levels = np.log(forwards[known] * discounts[known])
    if spot is not None:
        times = np.append(0, times)
        levels = np.append(math.log(spot), levels)
    if len(times) == 0:
        return np.full(len(T), np.nan)

    span = times[-1] - times[0]
    slope = (levels[-1] - levels[0]) / span if span >= _SHORTEST_YIELD_SPAN else 0.0
    beyond = T - np.clip(T, times[0], times[-1])
    filled = np.exp(np.interp(T, times, levels)) * _discounts(-slope, beyond)

    reach = max(_REACH * span, _SHORTEST_YIELD_SPAN)
    sound = (np.abs(beyond) <= reach) | (spot is not None)
    return np.where(known, forwards, np.where(sound, filled / discounts, np.nan))


def _rate_doubt(own: list[Pairs], T: Array, rates: Array, determined: bool) -> list[str]:
    used = f"a rate of {rates[-1]:.2%} at T={T[-1]:.3g}"
    if look_american(own, T, _discounts(rates, T)):
        return [
            f"the quotes look American, as call - put bends in the strike. Parity then implies too "
            f"low a rate, here {used}, and the volatilities include early exercise. Pass rate, "
            "and prefer short expiries"
        ]
    if not determined:
        return [f"the quotes do not determine the discount, so {used} is a guess. Pass rate"]
    return []


def apply_parity(chain: Chain) -> Parity:
    """The chain must have some quote."""
    T = chain.expiries
    pairs = pair_up(chain)

    given = np.isfinite(chain.rates)
    if given.any():
        discounts = _discounts(np.interp(T, T[given], chain.rates[given]), T)
    else:
        discounts = _discounts(rough_rate(pairs, T), T)

    contracts = find_contracts(pairs, T, discounts, chain.spot)
    own = [own_pairs(*expiry) for expiry in zip(pairs, contracts, T, discounts, strict=True)]
    if not any(found.own for found in contracts):
        for other in (other for found in contracts for other in found.others):
            if other.is_contract and chain.spot is not None:
                allowed = f"near the forwards that the quotes imply, such as {other.forward:.6g}"
                check.refuse("spot", chain.spot, allowed)

    doubts = []
    if not given.any():
        rates = implied_rates(own, T, discounts)
        discounts = _discounts(rates.values, T)
        doubts += _rate_doubt(own, T, rates.values, rates.determined)
    if any(found.in_doubt for found in contracts):
        doubts.append("the quotes hold two contracts, and the one with more was taken. Pass spot")

    forwards = np.full(len(T), np.nan)
    confirmed = np.zeros(len(chain.row), bool)
    foreign = np.zeros(len(chain.row), bool)
    rivals = []
    for expiry, (candidates, discount) in enumerate(zip(own, discounts, strict=True)):
        if len(candidates.strike):
            forward = mean_forward(candidates, discount)
            forwards[expiry] = forward.value

            distances = np.abs(candidates.forwards(discount) - forward.value)
            agree = distances <= candidates.error + _AGREEMENT_DEVIATIONS * forward.scatter
            confirmed[candidates.call[agree]] = True
            confirmed[candidates.put[agree]] = True

        for other in contracts[expiry].others:
            members = pairs[expiry].only(other.members)
            foreign[members.call] = True
            foreign[members.put] = True
            rivals.append(Rival(expiry, mean_forward(members, discount).value, members))

    forwards = _fill_in(forwards, discounts, T, chain.spot)
    return Parity(forwards, discounts, confirmed, foreign & ~confirmed, rivals, doubts)
