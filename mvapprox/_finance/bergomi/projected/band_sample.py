"""One band's prices at its knots, sampled in rounds until `effort` asks for no more."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Bits
from mvapprox._finance.options import black

from .bands import CALL, PUT
from .effort import Target, next_effort, work_per_pair
from .estimate import Estimate, estimate, extrapolated, log_prices
from .projection import Projection
from .sampling import PriceTerms, Sampler, digital_shifts
from .tasks import sample_in_tasks

# A derivative in a parameter repeats this share of the copies, as common points leave less noise.
_SHARE_OF_COPIES_TO_BUMP = 1 / 3


def _parity(k: Array, old_sign: float | Array, new_sign: float | Array) -> Array:
    """The price of the new kind of option less that of the old, on a forward of 1."""
    return (old_sign - new_sign) / 2 * np.expm1(k)


class PriceChanges(NamedTuple):
    values: Array  # shape (knots,)
    leave_one_out: Array  # the same without each copy in turn, shape (copies, knots)


@dataclass(frozen=True)
class BandSample:
    """The last round's result, and all that is needed to repeat it on another scheme."""

    k: Array  # shape (knots,)
    sign: float  # of the options that `found` prices; the sampler's may be the other kind
    found: Estimate
    sampler: Sampler
    points: int
    shifts: Bits
    terms: PriceTerms
    earlier_change: Array  # see `estimate`

    @property
    def prices(self) -> Array:
        """Out of the money."""
        return self.found.prices + _parity(self.k, self.sign, np.where(self.k < 0, PUT, CALL))

    @property
    def price_errors(self) -> Array:
        return self.found.prices * (self.found.noise + self.found.bias)

    def at_knots(self, k: Array, executor: Executor | None) -> "BandSample":
        """The same paths at other knots."""
        terms = sample_in_tasks(self.sampler, k, self.points, self.shifts, executor)
        earlier_change = np.interp(k, self.k, self.earlier_change)
        found = estimate(terms, _parity(k, self.sign, self.sampler.sign), earlier_change)
        return replace(self, k=k, found=found, terms=terms, earlier_change=earlier_change)

    def price_changes(self, scheme: Projection, executor: Executor | None) -> PriceChanges:
        """The prices under a nearby scheme less those under this one, on the same points."""
        copies = round(_SHARE_OF_COPIES_TO_BUMP * len(self.shifts))
        sampler = replace(self.sampler, scheme=scheme)
        bumped = sample_in_tasks(sampler, self.k, self.points, self.shifts[:copies], executor)
        unbumped = PriceTerms(*(term[:copies] for term in self.terms))
        intrinsic = _parity(self.k, self.sign, sampler.sign)

        def changes(average: Callable[[PriceTerms], PriceTerms]) -> Array:
            after = extrapolated(log_prices(average(bumped), intrinsic))
            before = extrapolated(log_prices(average(unbumped), intrinsic))
            return self.found.prices * np.expm1(after - before)

        return PriceChanges(changes(PriceTerms.mean), changes(PriceTerms.leave_one_out))


@dataclass(frozen=True)
class BandTask:
    """What to sample for one band."""

    scheme: Callable[[int], Projection]  # by the number of steps
    first_steps: int
    k: Array  # the knots
    sign: float
    aim: float  # the log-strike for the importance sampling
    allowed_errors: Array  # in total volatility, at each knot
    target: Target
    executor: Executor | None

    def run(self, sampled_sign: float, rng: np.random.Generator) -> BandSample:
        """From options of `sampled_sign`. If that is not `sign`, parity turns them into those."""
        effort = self.target.first_effort(self.first_steps)
        sampler = Sampler.plain(self.scheme(effort.steps), sampled_sign)
        sampler = sampler.with_importance_shift(self.aim, rng)

        k = self.k
        intrinsic = _parity(k, self.sign, sampled_sign)
        earlier_change = np.zeros(len(k))
        rounds: list[PriceTerms] = []  # those with the present steps and points
        shifts: list[Bits] = []
        spent = 0

        while True:
            new_copies = effort.copies - sum(map(len, shifts))
            shifts.append(digital_shifts(rng, new_copies, effort.steps))
            rounds.append(sample_in_tasks(sampler, k, effort.points, shifts[-1], self.executor))
            spent += new_copies * effort.points * work_per_pair(effort.steps, len(k))

            terms = PriceTerms.join(rounds, axis=0)
            found = estimate(terms, intrinsic, earlier_change)
            sample = BandSample(
                k=k,
                sign=self.sign,
                found=found,
                sampler=sampler,
                points=effort.points,
                shifts=np.vstack(shifts),
                terms=terms,
                earlier_change=earlier_change,
            )

            vegas = black.vega(k, black.total_volatility(k, sample.prices))
            allowed = self.allowed_errors * vegas / found.prices  # as shares of the prices
            following = next_effort(effort, found, allowed, self.target, spent)
            if following is None:
                return sample

            if following.steps > effort.steps:
                # The leading normals drive the same cosines on every grid, so their law is kept.
                sampler = replace(sampler, scheme=self.scheme(following.steps))
                earlier_change = found.change
            if not following.extends(effort):
                rounds = []
                shifts = []
            effort = following
