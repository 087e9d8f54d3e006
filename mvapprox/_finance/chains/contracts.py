"""Which pairs belong to the contract that the user means.

The pairs of one contract imply one forward. Rows from before a split, or from an adjusted contract,
imply another, and may be the majority of an expiry. So we find each expiry's clusters of forwards,
and take the one that continues the other expiries and the spot.
"""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Mask

from .chain import Pairs
from .robust import median, most_covered_point, weighted_median

# Early exercise moves a pair's forward by up to this much for each year and unit of call - put.
EXERCISE_ALLOWANCE = 0.15

_MOST_CLUSTERS = 3  # at one expiry: the contract, an adjusted one, and one from before a split
_LEAST_RADIUS = 1e-3  # of the forward; the asset moves a little while a chain is downloaded
_RATE_ERROR = 0.05  # of the rough rate; more would merge contracts, and less would split one
_FAR_PAIR_VOTE = 0.2  # beside 1 + this at the money, as far quotes are more often stale
_LEAST_PAIRS = 3  # fewer can agree by chance
_SERIOUS_SHARE = 0.25  # of the best cluster's votes: a weaker one leaves no doubt
_NEAR_THE_MONEY = 0.2  # a contract has a pair this near; stale quotes deep in the money have none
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


class Cluster(NamedTuple):
    """Pairs of one expiry that agree on the forward."""

    forward: float
    level: float  # log(forward × discount), which only dividends move from one expiry to the next
    votes: float
    members: Mask  # among the expiry's pairs
    is_contract: bool  # it has several pairs, and some near its own money
    exercise_shift: float  # how far early exercise can have moved its level


class Contracts(NamedTuple):
    """What one expiry holds."""

    own: Cluster | None
    others: list[Cluster]
    in_doubt: bool  # only the number of quotes spoke for `own`


def _clusters(pairs: Pairs, T: float, discount: float) -> list[Cluster]:
    forwards = pairs.forwards(discount)
    rate_errors = min(_RATE_ERROR * T, 1 / 2) * np.abs(pairs.difference)
    radii = (pairs.error + rate_errors) / discount + _LEAST_RADIUS * np.abs(forwards)
    votes = _FAR_PAIR_VOTE + np.sqrt(pairs.nearness)

    clusters: list[Cluster] = []
    free = forwards > 0
    while free.any() and len(clusters) < _MOST_CLUSTERS:
        point = most_covered_point(forwards[free], radii[free], votes[free])
        members = free & (np.abs(forwards - point) <= radii)
        forward = weighted_median(forwards[members], votes[members] / radii[members])

        # A wide interval can reach from one contract to the next, so the members are found anew.
        members = free & (np.abs(forwards - forward) <= radii)
        free &= ~members

        is_contract = (
            members.sum() >= _LEAST_PAIRS and pairs.nearness[members].max() > _NEAR_THE_MONEY
        )
        from_the_money = np.abs(pairs.difference[members]).min() / forward
        cluster = Cluster(
            forward=forward,
            level=math.log(forward * discount),
            votes=votes[members].sum(),
            members=members,
            is_contract=is_contract,
            exercise_shift=EXERCISE_ALLOWANCE * T * from_the_money,
        )
        clusters.append(cluster)
    return clusters


def _serious(clusters: list[Cluster]) -> list[Cluster]:
    """Without the few stale pairs that happen to agree."""
    most_votes = max((cluster.votes for cluster in clusters), default=0)
    return [c for c in clusters if c.is_contract or c.votes >= _SERIOUS_SHARE * most_votes]


def _commonest_level(by_expiry: list[list[Cluster]], T: Array) -> float:
    """The level found at most expiries, as only the standard contract gets new ones.

    The votes break a tie.
    """
    shape = (len(T), _MOST_CLUSTERS)
    levels = np.full(shape, np.nan)
    votes = np.zeros(shape)
    for expiry, clusters in enumerate(map(_serious, by_expiry)):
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


def _trend(by_expiry: list[list[Cluster]], T: Array, spot: float) -> Array:
    """A robust line through the levels, at each expiry. There must be some cluster."""
    centre = _commonest_level(by_expiry, T) if math.isnan(spot) else math.log(spot)

    times = T[[bool(clusters) for clusters in by_expiry]]
    nearest = [
        min(_serious(clusters), key=lambda cluster: abs(cluster.level - centre))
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

    intercept = weighted_median(levels - slope * times, votes) if math.isnan(spot) else centre
    return intercept + slope * T


def _best(clusters: list[Cluster], expected: float, years_away: float) -> Cluster | None:
    """Given the level that the sure expiries suggest, and how far the nearest of them is."""

    def believable(cluster: Cluster) -> bool:
        near = abs(cluster.level - expected) <= _FEW_PAIRS_FROM_NEIGHBOURS.after(years_away)
        return bool(near or cluster.members.sum() >= _LEAST_PAIRS)

    def score(cluster: Cluster) -> float:
        distance = abs(cluster.level - expected) / _FROM_NEIGHBOURS.after(years_away)
        return math.log(cluster.votes) - distance

    return max(filter(believable, _serious(clusters)), key=score, default=None)


def _is_another(cluster: Cluster, own: Cluster | None, on_trend: bool) -> bool:
    if not on_trend:
        return own is None or cluster.is_contract
    return (
        own is not None
        and cluster.is_contract
        and abs(cluster.level - own.level) > _LEAST_CONTRACT_GAP + cluster.exercise_shift
    )


def find_contracts(pairs: list[Pairs], T: Array, discounts: Array, spot: float) -> list[Contracts]:
    """For each expiry. The discounts need only be rough, and the spot may be NaN."""
    found = [_clusters(*expiry) for expiry in zip(pairs, T, discounts, strict=True)]
    if not any(found):
        return [Contracts(None, [], False) for _ in found]

    trend = _trend(found, T, spot)

    def on_trend(cluster: Cluster, expiry: int) -> bool:
        return bool(abs(cluster.level - trend[expiry]) <= _FROM_TREND.after(T[expiry]))

    plausible = [[c for c in clusters if on_trend(c, i)] for i, clusters in enumerate(found)]

    # The sure levels, as distances from the trend: the spot's, and those that have no rival.
    sure = {} if math.isnan(spot) else {0.0: 0.0}
    for expiry, clusters in enumerate(map(_serious, plausible)):
        if len(clusters) == 1 and clusters[0].members.sum() >= _LEAST_PAIRS:
            sure[T[expiry]] = clusters[0].level - trend[expiry]
    sure_times = np.array(list(sure))
    expected = trend + np.interp(T, sure_times, list(sure.values())) if sure else trend

    contracts = []
    for expiry, clusters in enumerate(found):
        years_away = np.abs(sure_times - T[expiry]).min(initial=np.inf)
        own = _best(plausible[expiry], expected[expiry], years_away)
        others = [c for c in clusters if _is_another(c, own, on_trend(c, expiry))]
        contracts.append(Contracts(own, others, in_doubt=False))

    # Without the spot, an expiry that holds one contract alone shows which is the standard one.
    settled = not math.isnan(spot) or any(c.own and not c.others for c in contracts)
    return [c._replace(in_doubt=not settled and _is_contested(c, len(T))) for c in contracts]


def _is_contested(contracts: Contracts, expiry_count: int) -> bool:
    """A rival at every one of several expiries may be the standard contract, however small."""
    own = contracts.own
    least_share = 1 / 2 if expiry_count == 1 else 0
    return own is not None and any(c.votes > least_share * own.votes for c in contracts.others)
