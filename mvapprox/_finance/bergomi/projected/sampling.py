"""Averages of the projected scheme over Sobol points, with importance sampling.

A *copy* is the Sobol points under one random digital shift, which flips the same bits of a
coordinate in every point. Copies are independent and unbiased, so their spread gives a standard
error. Each point drives a *pair* of antithetic paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mvapprox._base.checks import Array, Bits
from mvapprox._runtime.threads import one_blas_thread

from .projection import FINE, Projection

MOST_POINTS = 8192  # in one copy; beyond that, more copies serve as well
_CHUNK = 512  # points at a time, so that their paths stay in the processor's cache

# Importance sampling changes the law of the leading normals. The others only make the path rough.
_LEADING = 8
_MOST_ITERATIONS = 12  # of the search for that law, each on one chunk
_CAP_RANK = 32  # of the weight at which all are capped: a lower one moves faster, with more noise
_SETTLED_MOVE = 0.7  # the search ends once an iteration moves the mean less far than this
_LEAST_WIDENING = 1.1  # a smaller fitted deviation is taken as 1: narrowing risks huge weights
_SHORTFALL = 0.7  # moving the mean this much less far keeps more of the antithetic pairs' gain
_SMOOTHING = 0.01  # of a typical x², added to R in the search, as R nearly vanishes at ρ = ±1


class PriceTerms(NamedTuple):
    """The two parts of formula (2) in `cells`. Each has the shape (copies, grids, strikes)."""

    black: Array
    correction: Array

    @classmethod
    def join(cls, parts: Sequence["PriceTerms"], axis: int) -> "PriceTerms":
        """Concatenate along the copies (axis 0) or the strikes (axis -1)."""
        return cls(
            np.concatenate([part.black for part in parts], axis),
            np.concatenate([part.correction for part in parts], axis),
        )

    def mean(self) -> "PriceTerms":
        """Over the copies, whose axis is dropped."""
        return PriceTerms(self.black.mean(axis=0), self.correction.mean(axis=0))

    def leave_one_out(self) -> "PriceTerms":
        """The means without each copy in turn."""
        others = len(self.black) - 1
        return PriceTerms(*((term.sum(axis=0) - term) / others for term in self))


@lru_cache(maxsize=8)
def sobol_points(dimensions: int) -> Bits:
    """As multiples of 2⁻³², in the shape (chunks, dimensions, points of a chunk)."""
    power_of_two = 1 << (dimensions - 1).bit_length()
    if dimensions < power_of_two:  # the leading coordinates do not depend on how many follow
        return sobol_points(power_of_two)[:, :dimensions].copy()

    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random(MOST_POINTS) * 2**32
    return points.astype(np.uint32).reshape(-1, _CHUNK, dimensions).swapaxes(1, 2).copy()


def digital_shifts(rng: np.random.Generator, copies: int, dimensions: int) -> Bits:
    """One row for each copy."""
    return rng.integers(2**32, size=(copies, dimensions), dtype=np.uint32)


@dataclass(frozen=True)
class Sampler:
    """A scheme, a kind of option, and the law from which the leading normals are drawn.

    It holds no function, so it can be sent to a worker.
    """

    scheme: Projection
    sign: (
        float | Array
    )  # 1 for calls, -1 for puts; for `price_terms` alone, also one for each strike
    mean: Array  # shape (_LEADING,)
    deviation: Array  # shape (_LEADING,)

    @classmethod
    def plain(cls, scheme: Projection, sign: float | Array) -> "Sampler":
        """Without importance sampling."""
        return cls(scheme, sign, np.zeros(_LEADING), np.ones(_LEADING))

    @one_blas_thread
    def price_terms(self, k: Array, points: int, shifts: Bits) -> PriceTerms:
        """Means over the first `points` points, a multiple of 512, for each row of shifts.

        The result for one copy and strike does not depend on the others in the call.
        """
        from .sampling_loops import price_sums

        scheme = self.scheme
        chunks = sobol_points(scheme.steps)[: points // _CHUNK]
        signs = np.full(len(k), self.sign)
        black, correction = price_sums(
            chunks, shifts, scheme.matrix, scheme.cells, self.mean, self.deviation, k, signs
        )
        paths = 2 * points
        return PriceTerms(black / paths, correction / paths)

    def with_importance_shift(self, k: float, rng: np.random.Generator) -> "Sampler":
        """Fit the leading normals' law to the paths that pay at the log-strike k.

        This is the cross-entropy method (Rubinstein, 1999). Each iteration weights the paths by
        what they add to the price, and takes their mean and deviation as the next law. Far in a
        wing one path would hold all the weight, so the weights are capped.
        """
        sampler = self
        for _ in range(_MOST_ITERATIONS):
            leading, log_weights = sampler._weighted_normals(k, rng)
            log_cap = np.sort(log_weights)[-_CAP_RANK]
            weights = np.exp(np.minimum(log_weights - log_cap, 0))

            mean = leading @ weights / weights.sum()
            fitted = np.sqrt((leading - mean[:, None]) ** 2 @ weights / weights.sum())
            deviation = np.where(fitted > _LEAST_WIDENING, fitted, 1)

            settled = np.linalg.norm(mean - sampler.mean) < _SETTLED_MOVE
            sampler = Sampler(self.scheme, self.sign, mean, deviation)
            if settled:
                break

        distance = float(np.linalg.norm(sampler.mean))
        shrinkage = 1 - _SHORTFALL / max(distance, _SHORTFALL)
        return replace(sampler, mean=shrinkage * sampler.mean)

    def _weighted_normals(self, k: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """One new chunk's leading normals, and roughly the log of what each path adds to the price.

        The shapes are (_LEADING, paths) and (paths,).
        """
        from .sampling_loops import LOG_FORWARD, TINY_VARIANCE, VARIANCE, draw_paths

        scheme = self.scheme
        points = sobol_points(scheme.steps)[0]
        shift = digital_shifts(rng, 1, scheme.steps)[0]
        leading, log_ratio, sums = draw_paths(
            points, shift, scheme.matrix, scheme.cells, self.mean, self.deviation
        )

        x = sums[FINE, LOG_FORWARD]
        s = np.sqrt(sums[FINE, VARIANCE] + _SMOOTHING * np.median(x**2) + TINY_VARIANCE)
        moneyness = self.sign * (x - k)

        # The chance of exercise times a typical payoff. Unlike Black's price, it cannot underflow.
        log_chance = special.log_ndtr(moneyness / s)
        log_payoff = np.log(s + np.maximum(moneyness, 0))
        return leading, log_ratio + log_chance + log_payoff
