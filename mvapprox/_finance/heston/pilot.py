"""Pilot runs, which measure the deficits of the inverse Gaussian scheme. `paths` defines those."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base.checks import Array
from mvapprox._runtime import batches

# numba is slow to load, so each function imports what it needs of `path_loops` when it is called.
if TYPE_CHECKING:
    from .path_loops import Schedule

# The runs that keep the mean have the number of paths divided by these. The first two are cheap,
# and bring the scales near their fixed point. The last one's noise stays in the mean of the paths.
_PILOT_DIVISORS = (32, 16, 2)

# They are sized as for a request of at least this many paths, or the scales would be noise.
_FEWEST_PATHS = 4096

_TINY = 1e-300  # keeps 0 / 0 away where the curve is zero


def fill_batch(
    plan: "Schedule", seed: SeedSequence, spot: Array, variance: Array, factors: Array
) -> Array:
    """`path_loops.fill_paths`, from a batch's seed."""
    from mvapprox._runtime.lanes import seed_lanes

    from .path_loops import fill_paths

    return fill_paths(seed_lanes(seed), plan, spot, variance, factors)


def _total_deficits(plan: "Schedule", seed: SeedSequence, paths: int) -> Array:
    # One date is the least that the loop can store.
    one_date = plan._replace(last_steps=plan.last_steps[-1:])
    spot = np.empty((paths, 2))
    variance = np.empty((paths, 1))
    no_factors = np.empty((paths, 2, 0))
    return fill_batch(one_date, seed, spot, variance, no_factors)


def mean_deficits(plan: "Schedule", paths: int, seed: SeedSequence) -> Array:
    """For each step, over a little more than this many paths."""
    from mvapprox._runtime.lanes import LANES

    count = LANES * (paths // LANES + 1)  # the loop adds up all its lanes, so they must be filled
    run = batches.Run.split(count, len(plan.baseline), seed)
    return batches.add_up(partial(_total_deficits, plan), run) / count


def with_mean_kept(plan: "Schedule", paths: int, seed: SeedSequence) -> tuple["Schedule", Array]:
    """The schedule whose scales keep E U = ∫ξ, and each step's mean deficit, of shape (steps,).

    If the earlier steps have kept their means, then E α = ∫ξ, and E max(α, 0) = ∫ξ + E deficit. So
    the scale is ∫ξ / (∫ξ + E deficit). The deficit depends on the earlier scales, and so we
    iterate, with one pilot run each time.
    """
    # With random numbers of their own, the pilot runs leave the stored paths independent.
    pilot_seed = SeedSequence(seed.generate_state(4).tolist())

    for divisor in _PILOT_DIVISORS:
        deficits = mean_deficits(plan, max(paths, _FEWEST_PATHS) // divisor, pilot_seed)
        scale = plan.baseline / (plan.baseline + deficits + _TINY)
        plan = plan._replace(alpha_scale=scale)

    return plan, deficits
