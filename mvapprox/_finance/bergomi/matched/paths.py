"""Stored paths by the step of `step`, on a grid that is chosen for the dates."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters, integrated_xi
from mvapprox._finance.options.path_request import PathRequest
from mvapprox._finance.options.paths import Paths
from mvapprox._finance.options.steps import scheme_for
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._kernels.kernels import ExponentialSum

from .step import MatchedSteps, matched_steps
from .step_bias import estimated_bias


@dataclass(frozen=True)
class MatchedScheme:
    """The matched step on one grid."""

    grid: TimeGrid
    xi: Array  # the integral of the forward variance over each step
    law: MatchedSteps

    @classmethod
    def on_grid(
        cls, model: Parameters, rule: ExponentialSum | None, grid: TimeGrid, xi: Array
    ) -> Self:
        return cls(grid, xi, matched_steps(model, rule, grid, xi))

    @property
    def bias(self) -> Array:
        return estimated_bias(self.law.steps, self.grid, self.xi)

    def paths(self, request: PathRequest) -> Paths:
        """Simulate on all cores."""
        from mvapprox._runtime.lanes import seed_lanes

        from .loops import fill_paths

        grid = self.grid
        steps = self.law.steps
        sigma0 = np.sqrt(self.xi) * np.exp(-steps["v_hat"] / 4 - steps["e"] ** 2)
        layout = (self.law.response, grid.lengths, grid.length_of_step, grid.last_steps)
        intervals = grid.intervals

        def fill_batch(batch_seed: SeedSequence, *stored: Array) -> None:
            fill_paths(seed_lanes(batch_seed), *layout, steps, sigma0, intervals, *stored)

        return request.fill(fill_batch, grid)


def matched_paths(model: Parameters, request: PathRequest) -> Paths:
    """Choose the steps, and simulate."""

    def variances(grid: TimeGrid) -> Array:
        return integrated_xi(model, grid.times)

    scheme_on = partial(MatchedScheme.on_grid, model, request.rule)
    return scheme_for(request.draw, variances, scheme_on).paths(request)
