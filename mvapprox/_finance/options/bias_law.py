"""The form of the fitted laws by which each scheme estimates the bias of its time steps.

A law gives the bias of the implied volatility, as a share of the volatility, at the worst
log-strike from -1.5 to 1 standard deviations. It is an estimate, and not a bound.

`make bench BENCH=bias_laws` measures that bias on seeded models, prints each law as its file should
hold it, and reports the worst miss on models that it did not fit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array

# Beyond a law's range we assume this many times the bias, and so take more steps or else warn.
_CAUTION_BEYOND_RANGE = 4


class Features(NamedTuple):
    """What a law knows of a scheme on a grid. Each array has one entry for each date."""

    factors: dict[str, Array]  # positive; the bias is a product of their powers
    defect: Array | float = 0.0  # the share by which the mean variance is off; it adds to the bias


@dataclass(frozen=True, kw_only=True)
class BiasLaw:
    """scale × Π factor^power + per_defect × defect."""

    scale: float
    powers: dict[str, float]
    per_defect: float = 0.0
    safety: float  # this multiple of the law covered each fitted grid of 8 or more steps
    largest: dict[str, float]  # the range: the most of each factor that was measured

    def typical(self, features: Features) -> Array:
        """The least-squares fit."""
        product = math.prod(features.factors[name] ** power for name, power in self.powers.items())
        return np.asarray(self.scale * product + self.per_defect * features.defect)

    def caution(self, features: Features) -> Array:
        """One, or more beyond the range."""
        beyond = np.any([features.factors[name] > most for name, most in self.largest.items()], 0)
        return np.where(beyond, _CAUTION_BEYOND_RANGE, 1.0)

    def cautious(self, features: Features) -> Array:
        return self.safety * self.caution(features) * self.typical(features)
