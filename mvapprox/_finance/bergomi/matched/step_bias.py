"""The bias that the matched step leaves in implied volatilities. `bias_law` has the method.

The law is written in the step's own coefficients, so it applies to any kernel.
"""

import numpy as np

from mvapprox._base.checks import Array, Records
from mvapprox._finance.options.bias_law import BiasLaw, Features
from mvapprox._finance.options.time_grid import TimeGrid

# Measured for H from 0.02 to 1/2, η T^H up to 4, any ρ, √∫ξ up to 1.5, and 4 to 100 steps.
LAW = BiasLaw(
    scale=0.09,
    powers={
        "step": 0.82,
        "noise_within_step": 0.9,
        "variance_of_Y": 0.37,
        "lack_of_smoothing": 0.26,
        "spread_of_spot": -0.11,
    },
    safety=1.9,
    largest={"noise_within_step": 0.59, "variance_of_Y": 9.5, "spread_of_spot": 2.4},
)

_TINY = 1e-200  # keeps 0 / 0 away before there is any variance


def features(steps: Records, grid: TimeGrid, xi: Array) -> Features:
    """From the steps of `step`, and the integrals of ξ over them."""
    total = grid.up_to_dates(xi) + _TINY

    def mean(values: Array) -> Array:
        return grid.up_to_dates(xi * values) / total

    factors = {
        "step": 1 / grid.effective_steps(xi),
        "noise_within_step": mean(steps["a"] ** 2),
        "variance_of_Y": mean(steps["v_hat"]),
        # Independent noise in the spot smooths the bias away.
        "lack_of_smoothing": 1 / (mean(steps["gamma_squared"]) + 0.1),
        "spread_of_spot": 1 + np.sqrt(total),
    }
    return Features(factors)


def estimated_bias(steps: Records, grid: TimeGrid, xi: Array) -> Array:
    """For each date."""
    return LAW.cautious(features(steps, grid, xi)) * grid.volatilities(xi)
