"""The coefficients of the inverse Gaussian scheme on a grid. `paths` defines the symbols."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.options.curve import cell_integrals
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._kernels.gauss import PointMasses
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.solver_sums import fractional_sum
from mvapprox._volterra.response import Response, response

from .parameters import Parameters, curve_of

if TYPE_CHECKING:  # numba is slow to load
    from .path_loops import Schedule

# For the fractional kernel, the sum of exponentials has its own node for each rate up to this many
# per step. A larger number resolves more of the first step's singularity, and takes more nodes.
_LARGEST_RATE_PER_STEP = 1e5

# That sum has this many digits beyond the 2 log10(steps) that a second-order scheme can reach.
_SPARE_DIGITS = 4
_MOST_DIGITS = 14

# The guard keeps ρκ below this. At 1 the spot would lose its mean; see `check_steps`.
_LARGEST_GUARDED_RHO_KAPPA = 0.5


def kernel_terms(H: float, rule: ExponentialSum | None, grid: TimeGrid) -> PointMasses:
    """The rule, or a sum that equals the fractional kernel as far as these steps can tell."""
    if rule is not None:
        return PointMasses(rule.nodes, rule.weights)

    T = grid.times[-1]
    steps_of_longest = T / grid.lengths[-1]
    digits = min(_SPARE_DIGITS + 2 * math.log10(steps_of_longest), _MOST_DIGITS)
    return fractional_sum(H, _LARGEST_RATE_PER_STEP * T / grid.lengths[0], digits, T)


def next_step_response(tables: Response, lengths: Array) -> Array:
    """r for each length: what a unit of input adds to the U of an equal next step."""
    return lengths * (tables.mean_decay**2 @ tables.weights)


def schedule(model: Parameters, rule: ExponentialSum | None, grid: TimeGrid) -> "Schedule":
    """With no α scaled yet."""
    from .path_loops import Schedule

    tables = response(*kernel_terms(model.H, rule, grid), grid.lengths)
    c = tables.same_step
    if (c < 0).any():
        check.refuse("rule", rule, "a kernel that is not negative over the first step")
    damping = 1 / (1 + c * model.lam)
    least_kappa = c * model.nu * damping

    # The guard may raise κ to κ₀ r / c. For the classical model r / c = 2, which amounts to putting
    # the input at the start of the step. For the fractional kernel it is 2^(H+3/2) - 2, so below
    # H = 0.085 there is no guard.
    largest_kappa = next_step_response(tables, grid.lengths) * model.nu * damping
    if model.rho > 0:
        largest_kappa = np.minimum(largest_kappa, _LARGEST_GUARDED_RHO_KAPPA / model.rho)

    integrals = cell_integrals(*curve_of(model), grid.times)
    return Schedule(
        lam=model.lam,
        nu=model.nu,
        rho=model.rho,
        intervals=grid.intervals,
        last_steps=grid.last_steps,
        lengths=grid.lengths,
        response=tables,
        damping=damping,
        least_kappa=least_kappa,
        largest_kappa=np.maximum(least_kappa, largest_kappa),
        length_of_step=grid.length_of_step,
        drift=model.lam * integrals if model.v0 is None else integrals,
        baseline=integrals if model.v0 is None else model.v0 * grid.widths,
        alpha_scale=np.ones(len(grid)),
    )


def check_steps(model: Parameters, steps: int | None, plan: "Schedule") -> None:
    """Refuse steps so long that the spot would lose its mean.

    Under the measure with the density S, Z has the drift ρ. It is sure to meet the line
    U = α + κZ only if ρκ ≤ 1.
    """
    if model.rho * plan.least_kappa.max() >= 1:
        allowed = f"larger, to keep E S = 1 at rho={model.rho:g}, nu={model.nu:g}"
        if steps is None:
            check.refuse("the number of steps for these dates", len(plan.baseline), allowed)
        check.refuse("steps", steps, allowed)


def mean_integrals(model: Parameters, rule: ExponentialSum | None, grid: TimeGrid) -> Array:
    """E ∫V dt over each step, as the scheme has it."""
    from .path_loops import fill_means

    means = np.empty(len(grid))
    fill_means(schedule(model, rule, grid), means)
    return np.maximum(means, 0)
