"""The bias that a grid leaves in the implied volatilities of the paths. `bias_law` has the method.

There are two laws. The first is for the time step, and is written in the scheme's own coefficients,
so it applies to any kernel. The second is for a curve that falls faster than the variance can.
"""

from typing import TYPE_CHECKING

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._finance.options.bias_law import BiasLaw, Features
from mvapprox._finance.options.steps import PROMISED_BIAS
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._volterra.response import same_step_response

from .parameters import Parameters
from .schedule import kernel_terms, next_step_response

if TYPE_CHECKING:  # numba is slow to load
    from .path_loops import Schedule

# Measured for H from -0.45 to 1/2, any ρ, √∫ξ up to 2, and 2 to 200 steps.
STEP_LAW = BiasLaw(
    scale=0.045,
    powers={
        "step": 1.83,
        "dispersion": 1.33,
        "memory": 2.19,
        "reversion": -0.19,
        "lack_of_smoothing": 0.16,
        "spread_of_spot": -0.74,
    },
    per_defect=0.31,
    safety=6.3,
    largest={"dispersion": 0.94, "reversion": 36, "spread_of_spot": 3.0},
)

# Measured on one drop or one event, for H from -0.1 to 0.4 and ρ from -0.95 to 0.
CUT_LAW = BiasLaw(scale=0.54, powers={"cut": 0.99}, safety=1.7, largest={"cut": 0.28})

_TINY = 1e-300  # keeps 0 / 0 away before there is any variance


def step_features(
    model: Parameters,
    rule: ExponentialSum | None,
    grid: TimeGrid,
    plan: "Schedule",
    variances: Array,
    deficits: Array,
) -> Features:
    """`variances` holds each step's E ∫V dt, and `deficits` what its clipped α adds to that."""
    total = grid.up_to_dates(variances) + _TINY

    def mean(by_length: Array) -> Array:
        return grid.up_to_dates(variances * by_length[grid.length_of_step]) / total

    # About the deviation of ∫V dt over its mean: κ₀ for a single step, over the root of that mean.
    c = np.abs(same_step_response(*kernel_terms(model.H, rule, grid), grid.dates))
    dispersion = c * model.nu / (1 + c * model.lam) / np.sqrt(total)

    # It is 2 for the classical model, and falls to 0 at H = -1/2, where the scheme is exact.
    memory = np.abs(next_step_response(plan.response, grid.lengths)) / (
        plan.response.same_step + _TINY
    )

    factors = {
        "step": 1 / grid.effective_steps(variances),
        "dispersion": dispersion / (1 + dispersion),
        "memory": mean(memory),
        "reversion": 1 + c * model.lam,
        # Near |ρ| = 1 the spot has a bound, and a volatility next to that bound is very sensitive.
        "lack_of_smoothing": np.full(len(total), 1 / (1.05 - model.rho**2)),
        "spread_of_spot": 1 + np.sqrt(total),
    }
    return Features(factors, defect=grid.up_to_dates(deficits) / total / (1 + c * model.lam))


def near_loss_of_mean(plan: "Schedule") -> Array:
    """For each date, a bias that exceeds the promise once a step has ρκ₀ above 1/2.

    It makes the steps stay well clear of ρκ₀ = 1, where the spot would lose its mean.
    """
    rho_kappa = max(plan.rho, 0) * plan.least_kappa[plan.length_of_step]
    return PROMISED_BIAS * (2 * np.maximum.accumulate(rho_kappa)[plan.last_steps]) ** 2


def cut_features(grid: TimeGrid, baseline: Array, deficits: Array) -> Features:
    """The scales that keep the mean cut as much variance as the deficits add.

    The law of the spot at a date depends on all the variance before it and on none after it, so
    each date is judged by the sums up to it.
    """
    cuts = grid.up_to_dates(deficits) / (grid.up_to_dates(baseline) + _TINY)
    return Features({"cut": cuts})
