"""Stored paths by the step of `step`, on a grid that is chosen for the dates."""

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters, integrated_xi
from mvapprox._finance.options.paths import PathRequest, Paths
from mvapprox._finance.options.steps import TimeGrid, choose_grid

from .step import MatchedSteps, matched_steps
from .step_bias import matched_bias


def matched_paths(model: Parameters, request: PathRequest, seed: SeedSequence) -> Paths:
    """Choose the steps, and simulate on all cores."""
    tried: list[tuple[MatchedSteps, Array]] = []

    def variances(grid: TimeGrid) -> Array:
        return integrated_xi(model, grid.times)

    def bias(grid: TimeGrid, xi: Array) -> Array:
        law = matched_steps(model, request.rule, grid, xi)
        tried[:] = [(law, xi)]  # the last grid that is judged is the one that is chosen
        return matched_bias(law.steps, grid, xi)

    grid = choose_grid(request.T, request.dates, variances, bias)
    return paths_on_grid(*tried[0], grid, request, seed)


def paths_on_grid(
    law: MatchedSteps, xi: Array, grid: TimeGrid, request: PathRequest, seed: SeedSequence
) -> Paths:
    """`xi` is the integral of the forward variance over each step."""
    from mvapprox._runtime.lanes import seed_lanes

    from .loops import fill_paths

    sigma0 = np.sqrt(xi) * np.exp(-law.steps["v_hat"] / 4 - law.steps["e"] ** 2)
    layout = (law.response, grid.lengths, grid.length_of_step, grid.last_steps)
    interval = request.T / request.dates

    def fill_batch(batch_seed: SeedSequence, *stored: Array) -> None:
        fill_paths(seed_lanes(batch_seed), *layout, law.steps, sigma0, interval, *stored)

    return request.fill(fill_batch, seed, len(grid))
