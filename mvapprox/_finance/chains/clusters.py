"""The groups of pairs, at one expiry, that agree on the forward."""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Mask

from .chain import Pairs
from .robust import most_covered_point, weighted_median

# Early exercise moves a pair's forward by up to this much for each year and unit of call - put.
EXERCISE_ALLOWANCE = 0.15

MOST_CLUSTERS = 3  # at one expiry: the contract, an adjusted one, and one from before a split
_LEAST_RADIUS = 1e-3  # of the forward; the asset moves a little while a chain is downloaded
_RATE_ERROR = 0.05  # of the rough rate; more would merge contracts, and less would split one
_FAR_PAIR_VOTE = 0.2  # beside 1 + this at the money, as far quotes are more often stale
_LEAST_PAIRS = 3  # fewer can agree by chance
_SERIOUS_SHARE = 0.25  # of the best cluster's votes: a weaker one leaves no doubt
_NEAR_THE_MONEY = 0.2  # a contract has a pair this near; stale quotes deep in the money have none


class Cluster(NamedTuple):
    """Pairs of one expiry that agree on the forward."""

    forward: float
    level: float  # log(forward × discount), which only dividends move from one expiry to the next
    votes: float
    members: Mask  # among the expiry's pairs
    is_contract: bool  # it has several pairs, and some near its own money
    exercise_shift: float  # how far early exercise can have moved its level

    @property
    def has_several_pairs(self) -> bool:
        return bool(self.members.sum() >= _LEAST_PAIRS)


def find_clusters(pairs: Pairs, T: float, discount: float) -> list[Cluster]:
    forwards = pairs.forwards(discount)
    rate_errors = _RATE_ERROR * T * np.abs(pairs.difference)
    radii = (pairs.error + rate_errors) / discount + _LEAST_RADIUS * np.abs(forwards)
    votes = _FAR_PAIR_VOTE + np.sqrt(pairs.nearness)

    clusters: list[Cluster] = []
    free = forwards > 0
    while free.any() and len(clusters) < MOST_CLUSTERS:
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


def serious(clusters: list[Cluster]) -> list[Cluster]:
    """Without the few stale pairs that happen to agree."""
    most_votes = max((cluster.votes for cluster in clusters), default=0)
    return [c for c in clusters if c.is_contract or c.votes >= _SERIOUS_SHARE * most_votes]
