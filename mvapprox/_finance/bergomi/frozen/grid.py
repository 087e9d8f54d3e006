"""The variance in the paper's scheme: exact at the start of each step, and frozen over it.

A step's volatility is σ = √(V dt) = sigma0 × exp(Y / 2).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import (
    Parameters,
    check_variances,
    integrated_xi,
    noise_scale,
)
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._volterra.step import Innovations, Step, fractional_step, innovations, rule_step

_KERNEL_DIGITS = 5  # to which the rough model's kernel is matched, far below any Monte Carlo error


@dataclass(frozen=True)
class Noise:
    """The process scale × ∫ G dW on a uniform grid. Without a rule, G is the fractional kernel.

    Its Kalman filter has a gain for every step and factor, up to hundreds of megabytes. So only
    the fields are sent to a worker, which computes the filter once for all its tasks.
    """

    H: float
    rule: ExponentialSum | None
    scale: float
    T: float
    steps: int

    def step(self) -> Step:
        """The law of one step of ∫ G dW, without the scale."""
        if self.rule is None:
            return fractional_step(self.H, self.T, self.steps, _KERNEL_DIGITS)
        return rule_step(self.rule, self.T, self.steps)

    @cached_property
    def filter(self) -> Innovations:
        return innovations(self.step(), self.steps, self.scale)

    def __reduce__(self) -> tuple[Callable[..., "Noise"], tuple[object, ...]]:
        return _unpickled_noise, (self.H, self.rule, self.scale, self.T, self.steps)


@lru_cache(maxsize=2)  # equal fields give the same object, and so its cached filter
def _unpickled_noise(
    H: float, rule: ExponentialSum | None, scale: float, T: float, steps: int
) -> Noise:
    return Noise(H, rule, scale, T, steps)


@dataclass(frozen=True)
class Grid:
    """The law of σ at every step."""

    half_Y: Noise
    total_variance: float  # E Σ σ²
    effective_steps: float  # how many equal steps would divide it as finely
    Y_variances: Array  # shape (2,): after one step, and at T
    sigma0: Array  # shape (steps,): σ at Y = 0
    mean_sigma_sum: float  # E Σ σ


def grid(model: Parameters, T: float, steps: int, rule: ExponentialSum | None) -> Grid:
    """For equal steps up to T. Each step's E σ² is the integral of xi over it."""
    scale = noise_scale(model)
    half_Y = Noise(model.H, rule, scale / 2, T, steps)

    variances = scale**2 * half_Y.step().variances(steps)  # of Y, at the times 0, dt, ..., T
    check_variances(variances[-1])
    at_starts = variances[:-1]

    xi = integrated_xi(model, np.linspace(0, T, steps + 1))
    sigma0 = np.sqrt(xi) * np.exp(-at_starts / 4)
    return Grid(
        half_Y=half_Y,
        total_variance=xi.sum(),
        effective_steps=1 / np.sum((xi / xi.sum()) ** 2),
        Y_variances=variances[[1, -1]],
        sigma0=sigma0,
        mean_sigma_sum=np.sum(sigma0 * np.exp(at_starts / 8)),
    )
