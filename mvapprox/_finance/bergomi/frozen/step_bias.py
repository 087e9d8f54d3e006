"""The bias that the frozen variance leaves in implied volatilities. `bias_law` has the method."""

import math

import numpy as np

from mvapprox._base import checks as check
from mvapprox._finance.options.bias_law import BiasLaw, Features

from .grid import Grid

# Measured for H from 0.02 to 1/2, η T^H up to 4, any ρ, √∫ξ up to 1.5, and 4 to 96 steps.
LAW = BiasLaw(
    scale=0.076,
    powers={
        "step": 0.52,
        "Y_per_own_normal": 0.32,
        "variance_after_one_step": 0.28,
        "variance_of_Y": 0.38,
        "lack_of_smoothing": 0.77,
    },
    safety=4.1,
    largest={"variance_of_Y": 15},
)

_LARGEST_SILENT_BIAS = 0.0025


def features(grid: Grid, rho: float) -> Features:
    """For one date, the horizon. Y must have some variance."""
    step = grid.half_Y.step()
    after_one_step, at_horizon = grid.Y_variances
    factors = {
        "step": 1 / grid.effective_steps,
        "Y_per_own_normal": 2 * grid.half_Y.scale * abs(step.area.sum()) / math.sqrt(step.dt),
        "variance_after_one_step": after_one_step,
        "variance_of_Y": at_horizon,
        "lack_of_smoothing": 1 / (1.2 - rho**2),
    }
    return Features({name: np.array([value]) for name, value in factors.items()})


def frozen_bias(grid: Grid, rho: float) -> float:
    """At the horizon. It can be off by a factor of about three."""
    if grid.Y_variances[0] <= 0:
        return 0.0

    found = features(grid, rho)
    (share,) = LAW.typical(found) * LAW.caution(found)
    return float(share * math.sqrt(grid.total_variance / grid.half_Y.T))


def warn_of_frozen_bias(grid: Grid, rho: float) -> None:
    bias = frozen_bias(grid, rho)
    if bias > _LARGEST_SILENT_BIAS:
        check.warn(
            f"steps={grid.half_Y.steps} freezes the variance over each step, which leaves a bias "
            f"of roughly {100 * bias:.1f} volatility points at T, and more before. No standard "
            "error shows it. Pass dates in place of steps, which keeps it below 0.1 points"
        )
