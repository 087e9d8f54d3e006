"""Which pairs belong to the contract that the user means.

The pairs of one contract imply one forward. Rows from before a split, or from an adjusted contract,
imply another, and may be the majority of an expiry. So we find each expiry's clusters of forwards,
and take the one that continues the other expiries and the spot.
"""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array

from .chain import Pairs
from .clusters import MOST_CLUSTERS, Cluster, find_clusters, serious
from .robust import median, weighted_median

_LEAST_CONTRACT_GAP = 0.015  # in log forward; a closer cluster is taken for stale quotes
_TRIAL_LEVELS = 40  # tried as the chain's level; each costs a pass over the expiries
_STEEPEST_YIELD = 0.3  # a year; a steeper trend in the forwards is taken for a change of contract


class _Allowance(NamedTuple):
    """A distance in log forward that grows with a time."""

    at_once: float
    per_year: float

    def after(self, years: float) -> float:
        return self.at_once + self.per_year * years


_FROM_TREND = _Allowance(0.17, 0.1)  # admits a large dividend, and not a split of 5 for 4
_FEW_PAIRS_FROM_NEIGHBOURS = _Allowance(0.03, 0.1)  # beyond it, one or two pairs are stale
_FROM_NEIGHBOURS = _Allowance(0.005, 0.02)  # so much distance outweighs a factor e in votes


class _Anchor(NamedTuple):
    """A level that is not in doubt."""

    T: float
    distance_from_trend: float


class _Expectation(NamedTuple):
    """What the other expiries and the spot say of one expiry's level."""

    T: float
    trend: float
    level: float  # the trend, moved to pass through the anchors
    years_to_anchor: float  # to the nearest; infinite if there is none


class Contracts(NamedTuple):
    """What one expiry holds."""

    own: Cluster | None
    others: list[Cluster]
    in_doubt: bool  # only the number of quotes spoke for `own`


def _commonest_level(by_expiry: list[list[Cluster]], T: Array) -> float:
    """The level found at most expiries, as only the standard contract gets new ones.

    The votes break a tie.
    """
    shape = (len(T), MOST_CLUSTERS)
    levels = np.full(shape, np.nan)
    votes = np.zeros(shape)
    for expiry, clusters in enumerate(map(serious, by_expiry)):
        levels[expiry, : len(clusters)] = [cluster.level for cluster in clusters]
        votes[expiry, : len(clusters)] = [cluster.votes for cluster in clusters]
    radii = (_FROM_TREND.at_once + _FROM_TREND.per_year * T[:, None]) / 2

    def support(level: float) -> tuple[int, float]:
        near = np.abs(levels - level) <= radii
        return near.any(axis=1).sum(), votes[near].sum()

    shares = np.linspace(0, 1, _TRIAL_LEVELS)
    trials = np.unique(np.quantile(levels[votes > 0], shares, method="nearest"))
    near = np.abs(levels - max(trials, key=support)) <= radii
    return weighted_median(levels[near], votes[near])


def _trend(by_expiry: list[list[Cluster]], T: Array, spot: float | None) -> Array:
    """A robust line through the levels, at each expiry. There must be some cluster."""
    centre = _commonest_level(by_expiry, T) if spot is None else math.log(spot)

    times = T[[bool(clusters) for clusters in by_expiry]]
    nearest = [
        min(serious(clusters), key=lambda cluster: abs(cluster.level - centre))
        for clusters in by_expiry
        if clusters
    ]
    levels = np.array([cluster.level for cluster in nearest])
    votes = np.array([cluster.votes for cluster in nearest])

    lag = max(len(times) // 3, 1)
    slopes = (levels[lag:] - levels[:-lag]) / (times[lag:] - times[:-lag])
    slope = median(slopes) if len(slopes) else 0.0
    if abs(slope) > _STEEPEST_YIELD:
        slope = 0.0

    intercept = weighted_median(levels - slope * times, votes) if spot is None else centre
    return intercept + slope * T


def _is_on_trend(cluster: Cluster, T: float, trend: float) -> bool:
    return abs(cluster.level - trend) <= _FROM_TREND.after(T)


def _anchors(
    by_expiry: list[list[Cluster]], T: Array, trend: Array, spot: float | None
) -> list[_Anchor]:
    """The spot, through which the trend passes, and each level on the trend that has no rival."""
    anchors = [] if spot is None else [_Anchor(T=0.0, distance_from_trend=0.0)]

    for clusters, years, level in zip(by_expiry, T, trend, strict=True):
        candidates = serious([c for c in clusters if _is_on_trend(c, years, level)])
        if len(candidates) == 1 and candidates[0].has_several_pairs:
            anchors.append(_Anchor(years, candidates[0].level - level))
    return anchors


def _expectations(
    by_expiry: list[list[Cluster]], T: Array, spot: float | None
) -> list[_Expectation]:
    trend = _trend(by_expiry, T, spot)
    anchors = _anchors(by_expiry, T, trend, spot)

    if anchors:
        times, distances = np.transpose(anchors)
        levels = trend + np.interp(T, times, distances)
        years_to_anchor = np.array([np.abs(times - years).min() for years in T])
    else:
        levels = trend
        years_to_anchor = np.full(len(T), np.inf)
    return list(map(_Expectation, T, trend, levels, years_to_anchor))


def _own_cluster(on_trend: list[Cluster], expected: _Expectation) -> Cluster | None:
    """The one with many votes, near the expected level."""

    def distance(cluster: Cluster, allowance: _Allowance) -> float:
        return abs(cluster.level - expected.level) / allowance.after(expected.years_to_anchor)

    def is_believable(cluster: Cluster) -> bool:
        return cluster.has_several_pairs or distance(cluster, _FEW_PAIRS_FROM_NEIGHBOURS) <= 1

    def score(cluster: Cluster) -> float:
        return math.log(cluster.votes) - distance(cluster, _FROM_NEIGHBOURS)

    return max(filter(is_believable, serious(on_trend)), key=score, default=None)


def _choose(clusters: list[Cluster], expected: _Expectation) -> Contracts:
    """At one expiry. A cluster that is neither its own nor another contract is stale quotes."""

    def is_on_trend(cluster: Cluster) -> bool:
        return _is_on_trend(cluster, expected.T, expected.trend)

    own = _own_cluster(list(filter(is_on_trend, clusters)), expected)

    def is_another(cluster: Cluster) -> bool:
        if own is None:
            return not is_on_trend(cluster)
        least_gap = _LEAST_CONTRACT_GAP + cluster.exercise_shift
        is_apart = not is_on_trend(cluster) or abs(cluster.level - own.level) > least_gap
        return cluster.is_contract and is_apart

    return Contracts(own, list(filter(is_another, clusters)), in_doubt=False)


def find_contracts(
    pairs: list[Pairs], T: Array, discounts: Array, spot: float | None
) -> list[Contracts]:
    """For each expiry. The discounts need only be rough."""
    by_expiry = list(map(find_clusters, pairs, T, discounts))
    if not any(by_expiry):
        return [Contracts(own=None, others=[], in_doubt=False) for _ in by_expiry]

    contracts = list(map(_choose, by_expiry, _expectations(by_expiry, T, spot)))

    # Without the spot, an expiry that holds one contract alone shows which is the standard one.
    if spot is not None or any(c.own and not c.others for c in contracts):
        return contracts
    return [c._replace(in_doubt=_is_contested(c, len(T))) for c in contracts]


def _is_contested(contracts: Contracts, expiry_count: int) -> bool:
    """A rival at every one of several expiries may be the standard contract, however small."""
    own = contracts.own
    least_share = 1 / 2 if expiry_count == 1 else 0
    return own is not None and any(c.votes > least_share * own.votes for c in contracts.others)
