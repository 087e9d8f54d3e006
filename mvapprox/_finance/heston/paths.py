"""Rough Heston paths by an inverse Gaussian scheme.

This file runs the scheme. `schedule` computes the coefficients, and `path_loops` takes the steps.
The book's chapter "Rough Heston paths" builds the same scheme in NumPy, with the same symbols, and
measures its bias.

The step
--------
Let the kernel be Σ wᵢ exp(-xᵢt). By Proposition 1.1, V = v0 + Σ wᵢYⁱ, with factors Yⁱ that decay
at the rates xᵢ. Over a step of length Δ, let U = ∫ V dt and Z = ∫ √V dB. With one more standard
normal n, the spot moves by

    Δ log S = -U/2 + ρZ + √((1 - ρ²) U) n.

Every factor receives the same *input* I = θΔ - λU + νZ. The scheme's one approximation is to
spread I evenly over the step. With eᵢ, the mean of exp(-xᵢt) over a step, that gives

    Yⁱ ← exp(-xᵢΔ) Yⁱ + eᵢ I,
    U = Δ (v0 + Σ wᵢeᵢYⁱ) + c I,      c = Σ wᵢ (1 - eᵢ) / xᵢ.

As I holds U itself, we solve for U, and find

    U = α + κ₀Z,      α = Δ (v0 + Σ wᵢeᵢYⁱ + cθ) / (1 + cλ),      κ₀ = cν / (1 + cλ).

Z is a Brownian motion run for the time U. So U is the time at which a Brownian motion first hits
a line. It is inverse Gaussian with the mean α, and never negative.

The idea is that of Abi Jaber and Attal (arXiv:2504.19885). They put the input at the start of the
step, which is of first order. Spreading it gains accuracy.

The guard
---------
With a smooth kernel and a small variance, a low Z can leave the next α below zero. A slope κ
above κ₀ leaves the means of U and Z as they are, and shortens the lower tail of Z. So on such a
path the step raises κ, at most to the value of `schedule`. An α that is negative all the
same is replaced by zero, while the factors keep their values. We call max(-α, 0) the *deficit*.

A forward variance curve
------------------------
The form V = ξ + G ∗ (-λ(V - ξ) dt + ν√V dB) is the same, with ξ for v0 and λξ for θ. Where ξ falls
steeply, many paths have a deficit, and replacing their α by zero would raise the mean of V above
ξ. So each step's α is scaled down, by one number for all paths, which pilot runs find. That keeps
the mean but not the law, so a large correction gives a warning. Any fall starts the pilot runs,
which add about 60% to the paths. A curve that never falls needs none: the model's own variance is
then never negative, so the deficits come from the time step alone, and vanish with it.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.options.paths import PathRequest, Paths
from mvapprox._finance.options.steps import TimeGrid, refine_until_unbiased
from mvapprox._runtime import batches

from .parameters import Parameters
from .schedule import check_steps, mean_integrals, schedule
from .step_bias import estimated_bias

# numba is slow to load, so each function imports what it needs of `path_loops` when it is called.
if TYPE_CHECKING:
    from .path_loops import Schedule

# A curve has fallen if one step's mean is below the last one's by more than this share.
_ROUNDING_OF_CURVE = 1e-8

# The pilot runs have the number of paths divided by these. The first two are cheap, and bring the
# scales near their fixed point. The last one's noise stays in the mean of the paths.
_PILOT_DIVISORS = (32, 16, 2)

# The pilots are sized as for a request of at least this many paths, or the scales would be noise.
_FEWEST_PATHS_FOR_PILOTS = 4096

# Warn if the scales take more than this share of the variance up to a stored date. Measured at
# H = 0.1 on one-day events and on drops, a share of 2% moves that date's implied volatilities by
# 0.3 to 0.6 points, and one of 8% by up to 2.6.
_LARGEST_SILENT_CUT = 0.02
_LARGEST_SILENT_CUT_ON_DATES = 0.003  # there the promise is a tenth of a point

_POINTS_PER_CUT = 30  # by those measurements

_TINY = 1e-300  # keeps 0 / 0 away where the curve is zero


class _JudgedGrid(NamedTuple):
    grid: TimeGrid
    bias: Array


def _chosen_grid(model: Parameters, request: PathRequest) -> TimeGrid:
    def judged(grid: TimeGrid, variances: Array) -> _JudgedGrid:
        return _JudgedGrid(grid, estimated_bias(model, request.rule, grid, variances))

    variances = partial(mean_integrals, model, request.rule)
    return refine_until_unbiased(request.T, request.dates, variances, judged).grid


def stored_paths(model: Parameters, request: PathRequest, seed: SeedSequence) -> Paths:
    """The paths of `RoughHeston.simulate`."""
    if request.steps is None:
        grid = _chosen_grid(model, request)
    else:
        counts = np.full(request.dates, request.steps // request.dates)
        grid = TimeGrid.even_between_dates(request.T, counts)

    plan = schedule(model, request.rule, grid)
    check_steps(model, request, plan)

    if _falls(plan.baseline / grid.widths):
        plan, deficits = _with_mean_kept(plan, request.paths, seed)
        largest = _LARGEST_SILENT_CUT if request.steps else _LARGEST_SILENT_CUT_ON_DATES
        _warn_of_large_cut(deficits, plan.baseline, grid, largest)

    return request.fill(partial(_fill_batch, plan), seed, len(grid))


def _fill_batch(
    plan: "Schedule", seed: SeedSequence, spot: Array, variance: Array, factors: Array
) -> Array:
    """`path_loops.fill_paths`, from a batch's seed."""
    from mvapprox._runtime.lanes import seed_lanes

    from .path_loops import fill_paths

    return fill_paths(seed_lanes(seed), plan, spot, variance, factors)


def _falls(levels: Array) -> bool:
    return bool(np.any(np.diff(levels) < -_ROUNDING_OF_CURVE * levels[1:]))


def _with_mean_kept(plan: "Schedule", paths: int, seed: SeedSequence) -> tuple["Schedule", Array]:
    """The schedule whose scales keep E U = ∫ξ, and each step's mean deficit, of shape (steps,).

    If the earlier steps have kept their means, then E α = ∫ξ, and E max(α, 0) = ∫ξ + E deficit. So
    the scale is ∫ξ / (∫ξ + E deficit). The deficit depends on the earlier scales, and so we
    iterate, with one pilot run each time.
    """
    from mvapprox._runtime.lanes import LANES

    def total_deficits(plan: "Schedule", batch_seed: SeedSequence, count: int) -> Array:
        # One date is the least that the loop can store.
        spot = np.empty((count, 2))
        variance = np.empty((count, 1))
        no_factors = np.empty((count, 2, 0))
        one_date = plan._replace(last_steps=plan.last_steps[-1:])
        return _fill_batch(one_date, batch_seed, spot, variance, no_factors)

    # With random numbers of their own, the pilot runs leave the stored paths independent.
    pilot_seed = SeedSequence(seed.generate_state(4).tolist())
    steps = len(plan.baseline)

    for divisor in _PILOT_DIVISORS:
        # The loop adds up the deficits of all its lanes, so the count must fill them.
        wanted = max(paths, _FEWEST_PATHS_FOR_PILOTS) // divisor
        count = LANES * (wanted // LANES + 1)

        run = batches.Run.split(count, steps, pilot_seed)
        deficits = batches.add_up(partial(total_deficits, plan), run) / count

        scale = plan.baseline / (plan.baseline + deficits + _TINY)
        plan = plan._replace(alpha_scale=scale)

    return plan, deficits


def _warn_of_large_cut(deficits: Array, baseline: Array, grid: TimeGrid, largest: float) -> None:
    """Warn if, at any stored date, the scales have cut much of the variance up to that date.

    The scales cut as much variance as the deficits add. The law of the spot at a date depends on
    all the variance before it and on none after it, so each date is judged by the sums up to it.
    """
    cuts = grid.up_to_dates(deficits) / (grid.up_to_dates(baseline) + _TINY)

    affected = np.flatnonzero(cuts > largest)
    if len(affected) == 0:
        return

    dates = grid.dates
    worst = np.argmax(cuts)
    first = dates[affected[0]]
    last = dates[affected[-1]]
    expiries = f"at t={first:.4g}" if first == last else f"from t={first:.4g} to {last:.4g}"
    check.warn(
        f"xi falls faster than the variance can, so {cuts[worst]:.1%} of it up to "
        f"t={dates[worst]:.4g} was cut from other paths to keep the mean. For options that expire "
        f"{expiries}, these paths can differ from smile() by about "
        f"{_POINTS_PER_CUT * cuts[worst]:.2g} volatility points: smooth the curve, or lower nu"
    )
