"""Stored paths of the paper's scheme, whose variance `grid` describes."""

import math

import numpy as np

from mvapprox._base.checks import Array, Records
from mvapprox._finance.bergomi.parameters import Parameters
from mvapprox._finance.options.path_request import PathRequest
from mvapprox._finance.options.paths import Paths
from mvapprox._kernels.kernels import ExponentialSum, decay_integral
from mvapprox._volterra.step import slow_nodes

from .grid import Noise, grid
from .step_bias import warn_of_frozen_bias

# How to read one factor's conditional mean off the Kalman filter, whose step draws z₀ for ΔW and z₁
# for the surprise in ∫ G dW. A slow factor is its own component, divided by its weight. A fast one
# forgets all but the last step, so it is its regression on that step's two normals.
_READOUT = np.dtype(
    [
        ("per_component", float),  # zero for a fast factor
        ("per_z0", float),  # zero for a slow factor, as is the next
        ("surprise_covariance", float),  # over the surprise's deviation, it is the multiple of z₁
    ]
)

_TINY_WEIGHT = 1e-100  # stands for zero, as a factor is recovered by dividing by its weight


def _readouts(rule: ExponentialSum, dt: float) -> Records:
    """One for each of the rule's factors."""
    x = rule.nodes
    w = rule.weights
    slow = np.arange(len(x)) < slow_nodes(rule, dt)

    # The covariances of each factor's noise over a step: with z₀, and with the weighted sum.
    with_z0 = decay_integral(x, dt) / math.sqrt(dt)
    with_sum = decay_integral(x[:, None] + x, dt) @ w

    readouts = np.empty(len(x), _READOUT)
    readouts["per_component"] = np.where(slow, 1 / w, 0)
    readouts["per_z0"] = np.where(slow, 0, with_z0)
    readouts["surprise_covariance"] = np.where(slow, 0, with_sum - with_z0 * (w @ with_z0))
    return readouts


def stored_paths(model: Parameters, request: PathRequest) -> Paths:
    """Simulate what is asked for, in batches on all cores."""
    time_grid = request.draw.given_grid
    assert time_grid is not None
    rule = request.rule
    T = request.draw.T
    steps = len(time_grid)
    dt = T / steps

    volatility = grid(model, T, steps, rule)
    warn_of_frozen_bias(volatility, model.rho)

    readouts = np.empty(0, _READOUT)
    if rule is not None:
        rule = ExponentialSum(rule.nodes, np.where(rule.weights == 0, _TINY_WEIGHT, rule.weights))
        if request.factors:
            readouts = _readouts(rule, dt)

    # The filter runs without the scale, so that the factors can be read even at eta = 0.
    unscaled = Noise(model.H, rule, 1.0, T, steps).filter

    from mvapprox._runtime.lanes import seed_lanes

    from .path_loops import PathLaw, fill_paths

    law = PathLaw(
        decay=unscaled.decay,
        direct=unscaled.direct,
        gains=unscaled.gains,
        sigma0=volatility.sigma0,
        half_scale=volatility.half_Y.scale,
        rho=model.rho,
        dt=dt,
    )

    def fill_batch(
        batch_seed: np.random.SeedSequence, spot: Array, variance: Array, factors: Array
    ) -> None:
        W_seed, B_seed = batch_seed.spawn(2)
        fill_paths(seed_lanes(W_seed), seed_lanes(B_seed), law, readouts, spot, variance, factors)

    return request.fill(fill_batch, time_grid)
