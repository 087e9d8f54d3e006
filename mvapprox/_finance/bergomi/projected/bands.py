"""The bands of log-strikes that share their paths, and the weights that blend them.

One importance sampling suits only nearby strikes, so the line of log-strikes is covered by bands.
They depend on the model and the maturity, and never on the strikes that are asked for. Neighbours
overlap. There one band's weight falls from one to zero, with two continuous derivatives.

Band 0 holds the forward. Bands 1, 2, ... are the calls above it, and -1, -2, ... the puts below.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvapprox._base.checks import Array

CALL = 1.0
PUT = -1.0

# Where each band hands over to the next one out, in standard deviations √∫ξ from the forward. Each
# later overlap is twice as far out as the one before. Wider bands cost less, but suit their edges
# less. A narrower overlap turns more of two bands' difference into curvature.
_THIN_TAIL = [(0.2, 0.9), (1.0, 1.8), (3.0, 4.0), (5.5, 6.5), (10.0, 12.0)]
# With ρ ≤ 0 the spot's left tail is heavy, so puts need little importance sampling.
_HEAVY_TAIL = [(1.9, 3.7), (4.2, 5.5), (6.5, 8.0), (10.0, 12.0)]
# Band 0 then reaches further to the left, and its importance sampling aims here.
_CENTRAL_AIM = -0.7


def _overlap(listed: list[tuple[float, float]], rank: int) -> tuple[float, float]:
    inner, outer = listed[min(rank, len(listed) - 1)]
    factor = 2.0 ** max(rank - len(listed) + 1, 0)
    return factor * inner, factor * outer


def smooth_step(x: Array) -> Array:
    """From 0 to 1 as x goes from 0 to 1. Its first two derivatives vanish at both ends."""
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x * x)


@dataclass(frozen=True)
class Band:
    index: int
    deviation: float  # √∫ξ
    rho: float

    @property
    def sign(self) -> float:
        """Of the options that it prices. Band 0 takes puts, whose payoff is bounded."""
        return CALL if self.index > 0 else PUT

    def _boundary(self, below: int) -> tuple[float, float]:
        """The log-strikes between which the bands `below` and `below + 1` overlap, increasing."""
        if below >= 0:
            low, high = _overlap(_THIN_TAIL, below)
            return low * self.deviation, high * self.deviation
        inner, outer = _overlap(_THIN_TAIL if self.rho > 0 else _HEAVY_TAIL, -below - 1)
        return -outer * self.deviation, -inner * self.deviation

    @property
    def ends(self) -> tuple[float, float]:
        """Between these log-strikes the weight is positive."""
        return self._boundary(self.index - 1)[0], self._boundary(self.index)[1]

    @property
    def aim(self) -> float:
        """The log-strike for which to fit the importance sampling."""
        if self.index == 0:
            return 0.0 if self.rho > 0 else _CENTRAL_AIM * self.deviation
        return (self._boundary(self.index - 1)[1] + self._boundary(self.index)[0]) / 2

    def weights(self, k: Array) -> Array:
        """At each log-strike, the weights of all bands add up to one."""
        rise_start, rise_end = self._boundary(self.index - 1)
        fall_start, fall_end = self._boundary(self.index)
        rise = smooth_step((k - rise_start) / (rise_end - rise_start))
        return rise * smooth_step((fall_end - k) / (fall_end - fall_start))

    def knots(self, count: int, scale: float) -> Array:
        """Log-strikes across the band. A smile bends most within `scale` of the forward."""
        low, high = (math.asinh(end / scale) for end in self.ends)
        return scale * np.sinh(np.linspace(low, high, count))


def bands(k: Array, deviation: float, rho: float) -> Iterator[Band]:
    """Those that have weight at any of these log-strikes, from left to right."""
    index = 0
    while Band(index - 1, deviation, rho).ends[1] > k.min():
        index -= 1

    while (band := Band(index, deviation, rho)).ends[0] < k.max():
        if band.weights(k).any():
            yield band
        index += 1
