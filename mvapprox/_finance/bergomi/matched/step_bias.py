"""Estimates of the bias that a time step leaves in implied volatilities.

Each is for the worst log-strike from -1.5 to 1 standard deviations. They are power laws, fitted by
least squares to the bias that we measured against the smile on about 60 random models. Those had H
from 0.02 to 0.5, η T^H up to 3.4, ρ from -1 to 0.4, and 4 to 160 steps. The laws are written in the
scheme's own coefficients, so they apply to any kernel. `make bench BENCH=bias` checks the first on
other models. Neither is a bound.
"""

import numpy as np

from mvapprox._base.checks import Array, Records
from mvapprox._finance.options.steps import TimeGrid

# The matched step's fitted bias is multiplied by this, which covered nine measurements in ten.
_SAFETY_FACTOR = 2
# The bias, as a share of the volatility, for each unit of skewness that clipping loses.
_BIAS_PER_LOST_SKEWNESS = 1.5


_TINY = 1e-200  # keeps 0 / 0 away before there is any variance


def matched_bias(steps: Records, grid: TimeGrid, xi: Array) -> Array:
    """For each date, from the steps of `step` and the integrals of ξ over them."""
    total = grid.up_to_dates(xi) + _TINY

    def mean(values: Array) -> Array:
        return grid.up_to_dates(xi * values) / total

    # The bias grows with the noise within a step. Independent noise in the spot smooths it away.
    fitted = (
        0.098
        * grid.effective_steps(xi) ** -0.67
        * mean(steps["a"] ** 2) ** 1.43
        * mean(steps["v_hat"]) ** 0.37
        * (mean(steps["gamma_squared"]) + 0.1) ** -1.32
    )

    mean_sigma_cubed = xi**1.5 * np.exp(3 * steps["v_hat"] / 8)
    lost_skewness = np.abs(grid.up_to_dates(steps["lost_skew"] * mean_sigma_cubed)) / total**1.5

    share = _SAFETY_FACTOR * fitted + _BIAS_PER_LOST_SKEWNESS * lost_skewness
    return share * np.sqrt(total / grid.dates)
