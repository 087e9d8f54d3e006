"""The smile of the paper's scheme, by Monte Carlo with less variance than the plain mean.

Given W the spot is lognormal, so Black's formula integrates out the other Brownian motion
(McCrickerd and Pakkanen, 2018). Each path is also run with -W, and y is the mean price of such an
antithetic pair. Then y is regressed on three controls: a constant, whose coefficient is the price,
and two quantities whose mean is exactly zero in the discrete model. These are the forward given W
less one, and Σ σ over its mean less one. Σ σ² would be another, but its heavy tail makes the
standard errors too small.
"""

import math
import pickle
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._runtime import batches
from mvapprox._runtime.progress import progress

from .grid import Grid

# A task is long enough to be worth sending to a worker, and short, as Ctrl-C has to wait for it.
_PATH_STEPS_PER_TASK = 2**24
_PRICES_PER_TASK = 2**25  # pairs × strikes. More strikes go into blocks, which redraw the paths.

_FEWEST_PAIRS_FOR_CONTROLS = 500  # with fewer, fitting the controls biases the standard error
_SMALLEST_MEAN_SQUARE = 1e-20  # of a control that is used; one vanishes if rho or eta is zero
_RANK_CUTOFF = 1e-13  # controls that are collinear to this precision count as one
_FORWARD_SHORTFALL = 3  # in standard errors: a forward so far below one has missed its tail
_TINY_VARIANCE = 1e-200  # keeps Black's formula defined at rho = ±1

# The places of the controls.
_CONSTANT = 0
_FORWARD = 1
_CONTROLS = 3


class _Sums(NamedTuple):
    """What the regression needs, summed over the pairs. c stands for the controls."""

    squares: Array  # Σ y², shape (strikes,)
    products: Array  # Σ y c, shape (strikes, controls)
    gram: Array  # Σ c cᵀ, shape (controls, controls)

    @classmethod
    def unpack(cls, packed: Array) -> "_Sums":
        """From a `_Task`'s one array, a form in which batches can be added."""
        return cls(
            squares=packed[:-_CONTROLS, 0],
            products=packed[:-_CONTROLS, 1:],
            gram=packed[-_CONTROLS:, 1:],
        )


@dataclass(frozen=True)
class _Task:
    """Reduces a batch of pairs to sums. It holds no function, so it can be sent to a worker."""

    grid: Grid
    rho: float
    k: Array

    def __call__(self, seed: np.random.SeedSequence, pairs: int) -> Array:
        """The batch's `_Sums`, packed in the shape (strikes + controls, 1 + controls)."""
        from mvapprox._runtime.lanes import seed_lanes
        from mvapprox._volterra.gaussian_loops import volatility_integrals

        from .smile_loops import option_sums

        # Σ σ ΔW / √dt, Σ σ² and Σ σ, each of the shape (2, pairs).
        martingale, variance, sigma_sum = volatility_integrals(
            seed_lanes(seed), *self.grid.half_Y.filter, self.grid.sigma0, pairs
        )
        log_forward = self.rho * martingale - self.rho**2 / 2 * variance
        total_vol = np.sqrt((1 - self.rho**2) * variance + _TINY_VARIANCE)

        by_path = [
            np.ones_like(variance),
            np.expm1(log_forward),
            sigma_sum / self.grid.mean_sigma_sum - 1,
        ]
        controls = np.mean(by_path, axis=1)
        gram = np.einsum("in,jn->ij", controls, controls)

        by_strike = option_sums(log_forward, total_vol, controls, self.k)
        return np.vstack([by_strike, np.pad(gram, [(0, 0), (1, 0)])])


def _calls_by_parity(sums: _Sums, k: Array) -> _Sums:
    """The sums with each call's y replaced by y - (forward - 1), which is a put plus a constant."""
    calls = k >= 0
    square_change = sums.gram[_FORWARD, _FORWARD] - 2 * sums.products[:, _FORWARD]
    return _Sums(
        squares=np.where(calls, sums.squares + square_change, sums.squares),
        products=np.where(calls[:, None], sums.products - sums.gram[_FORWARD], sums.products),
        gram=sums.gram,
    )


def _regress(sums: _Sums, k: Array, rho: float) -> tuple[Array, Array]:
    """The constant's coefficient in the least-squares fit of each y, and its standard error."""
    pairs = sums.gram[_CONSTANT, _CONSTANT]
    used = np.diag(sums.gram) > _SMALLEST_MEAN_SQUARE * pairs
    if pairs < _FEWEST_PAIRS_FOR_CONTROLS:
        used[_CONSTANT + 1 :] = False

    forward_sum = sums.gram[_CONSTANT, _FORWARD]
    forward_sum_stderr = math.sqrt(sums.gram[_FORWARD, _FORWARD])
    if rho > 0 and forward_sum < -_FORWARD_SHORTFALL * forward_sum_stderr:
        # The forward's mean lies on paths too rare to be drawn. It is then no control, and calls
        # come out too low. Puts are bounded, so they are safe.
        used[_FORWARD] = False
        sums = _calls_by_parity(sums, k)

    products = sums.products[:, used]
    gram = sums.gram[np.ix_(used, used)]

    # Scaled to a unit diagonal, so that the cutoff does not depend on the controls' sizes.
    inverse_norms = np.diag(gram) ** -0.5
    scales = np.outer(inverse_norms, inverse_norms)
    inverse = scales * np.linalg.pinv(scales * gram, _RANK_CUTOFF, hermitian=True)

    coefficients = products @ inverse
    residual_squares = np.maximum(sums.squares - np.sum(coefficients * products, axis=1), 0)
    residual_variance = residual_squares / (pairs - used.sum())
    return coefficients[:, _CONSTANT], np.sqrt(residual_variance * inverse[_CONSTANT, _CONSTANT])


def frozen_prices(
    grid: Grid,
    rho: float,
    k: Array,
    paths: int,
    seed: np.random.SeedSequence,
    executor: Executor | None,
) -> tuple[Array, Array]:
    """Out-of-the-money prices and their standard errors, each of the shape (strikes,)."""
    if executor is None:
        _ = grid.half_Y.filter  # computed once, before the threads that share it start

    pairs = math.ceil(paths / 2)
    run = batches.Run.split(pairs, grid.half_Y.steps, seed, _PATH_STEPS_PER_TASK)
    strikes_per_task = _PRICES_PER_TASK // min(run.size, pairs)

    prices = np.empty(len(k))
    errors = np.empty(len(k))
    for first in progress(range(0, len(k), strikes_per_task)):
        block = slice(first, first + strikes_per_task)
        task = _Task(grid, rho, k[block])
        task_bytes = len(pickle.dumps(task)) + (1 + _CONTROLS) * task.k.nbytes  # sent and returned

        sums = _Sums.unpack(batches.add_up(task, run, executor, task_bytes))
        prices[block], errors[block] = _regress(sums, task.k, rho)

    return prices, errors
