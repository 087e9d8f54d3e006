"""An estimate of the bias that the frozen variance leaves in implied volatilities."""

import math

from mvapprox._base import checks as check

from .grid import Grid

_LARGEST_SILENT_FROZEN_BIAS = 0.0025


def frozen_bias(grid: Grid, rho: float) -> float:
    """At the horizon of the paper's scheme. It can be off by a factor of about three."""
    step = grid.half_Y.step()
    after_one_step, at_horizon = grid.Y_variances
    if after_one_step <= 0:
        return 0.0

    with_own_normal = 2 * grid.half_Y.scale * abs(step.area.sum()) / math.sqrt(step.dt)
    share = (
        0.075
        * grid.effective_steps**-0.47
        * with_own_normal**1.56
        * after_one_step**-0.36
        * at_horizon**0.45
        / (1.2 - rho**2)
    )
    return float(share * math.sqrt(grid.total_variance / grid.half_Y.T))


def warn_of_frozen_bias(grid: Grid, rho: float) -> None:
    bias = frozen_bias(grid, rho)
    if bias > _LARGEST_SILENT_FROZEN_BIAS:
        check.warn(
            f"steps={grid.half_Y.steps} freezes the variance over each step, which leaves a bias "
            f"of roughly {100 * bias:.1f} volatility points at T, and more before. No standard "
            "error shows it. Pass dates in place of steps, which keeps it below 0.1 points"
        )
