"""A rule of a few nodes and a lower correlation, fitted to the rough model's moments.

A factor that is much faster than the maturity leaves ∫V dt unchanged. In ∫√V dW it multiplies the
part along W by exp(-s²/8), where s² is its variance, and turns the rest into independent noise. So
we leave out the kernel's spike, and multiply ρ by d = exp(-s²/8).

The nodes, the weights and s² are then fitted. With g, C and v as in `moments`, let

    B(s, t) = d g(t - s) exp(C(s, t) / 2 - v(s) / 8),        A(s, t) = exp(C(s, t)) - 1.

Over s < t < τ, B integrates to the skewness of the log-price, and A to the variance of ∫V dt, each
up to a constant. With the further factor (t - s) / τ they say at which lags these arise. We match
the logarithms of all four integrals, at several horizons τ.

Time is in units of the longest maturity throughout, and the weights include `noise_scale`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mvapprox._base.checks import Array
from mvapprox._base.quadrature import Quadrature, legendre
from mvapprox._kernels.kernels import FractionalKernel, decay_integral
from mvapprox._runtime.threads import one_blas_thread
from mvapprox.rules import pricing

from .moments import COMPLEMENTS, FRACTION_WEIGHTS, fractional_covariances
from .parameters import Parameters, check_variances, noise_scale

# The weights of the residuals. The integrals are in the order B, A, B × lag, A × lag.
_INTEGRAL_WEIGHTS = np.array([1, 1, 0.2, 0.2])
# The horizons go on halving below the shortest maturity. When the variance of Y is large, the
# moments at T come from rare paths, and prices depend more on earlier times. These are the weights
# for one, two, and three or more nodes, as more nodes can match more horizons.
_EXTRA_HORIZON_WEIGHTS = [[0.3, 0.1], [0.7, 0.5], [1, 1, 0.3, 0.1]]
# The pull towards the start. More keeps the nodes milder, and less matches the moments better.
_PULL = 1e-4

_LEAST_GAIN = 3e-3  # of the squared residuals: the search ends at a step that gains less
_MOST_EVALUATIONS = 30  # later steps only move along directions that no price depends on
_EVALUATIONS_TIMES_NODES = 128  # for one maturity, many nodes start close to the answer

# The fit is made for at least this deviation of Y, as the logarithms need some variance.
_LEAST_DEVIATION = 0.05
_LEAST_MISSED_SHARE = 1e-3  # of the variance of Y, at the start of the search for log s²
_LARGEST_MOVE = 10  # of an unknown from its start; a longer trial step could overflow


def _graded(points: int, at_zero: int, at_one: int = 1) -> Quadrature:
    """Gauss's rule on [0, 1], in a variable that crowds the points at each end by these powers."""
    y, weights = legendre(points)
    density = y ** (at_zero - 1) * (1 - y) ** (at_one - 1) / special.beta(at_zero, at_one)
    return Quadrature(special.betainc(at_zero, at_one, y), weights * density)


# A fast node leaves a thin layer at short lags, and at both ends of the earlier time s.
_EARLIER_TIMES = _graded(16, 3, 3)
_LAGS = _graded(24, 4)
_LATER_TIMES = _graded(24, 3)


class Match(NamedTuple):
    """The rule approximates the fractional kernel itself, without `noise_scale`, in years."""

    nodes: Array
    weights: Array
    rho_factor: float  # d


def _horizons(N: int, shortest: float) -> tuple[Array, Array]:
    """The horizons τ from 1 down, at most a factor of two apart, and their residuals' weights."""
    halvings = math.ceil(-math.log2(shortest) - 1e-9)
    within = np.geomspace(1, shortest, halvings + 1)

    spare_nodes = N - halvings // 2  # a range takes about one node for each factor of four
    extra_weights = _EXTRA_HORIZON_WEIGHTS[min(max(spare_nodes, 1), 3) - 1]
    extra = shortest * 0.5 ** np.arange(1, len(extra_weights) + 1)
    return np.append(within, extra), np.append(np.ones(len(within)), extra_weights)


def rough_integrals(model: Parameters, horizons: Array) -> Array:
    """The four integrals of the rough model, in the shape (horizons, 4)."""
    t = np.outer(horizons, _LATER_TIMES.nodes).ravel()
    lags = np.outer(t, COMPLEMENTS)  # (times, fractions)
    covariances = fractional_covariances(model, t)

    g = noise_scale(model) * FractionalKernel(model.H)._values(lags)
    B = g * np.exp(covariances.between / 2 - covariances.earlier / 8)
    A = np.expm1(covariances.between)

    over_s = t * (np.array([B, A, B * lags, A * lags]) @ FRACTION_WEIGHTS)
    integrals = (over_s.reshape(4, len(horizons), -1) @ _LATER_TIMES.weights * horizons).T
    integrals[:, 2:] /= horizons[:, None]
    return integrals


class RuleIntegrals:
    """The same for a rule, with d = 1, by a product rule in s and the lag u = t - s."""

    def __init__(self, horizons: Array) -> None:
        self._s = np.outer(horizons, _EARLIER_TIMES.nodes)  # (horizons, times)
        remaining = horizons[:, None] - self._s
        self._u = remaining[..., None] * _LAGS.nodes  # (horizons, times, lags)

        ds = np.outer(horizons, _EARLIER_TIMES.weights)
        ds_du = (ds * remaining)[..., None] * _LAGS.weights
        with_lag = ds_du * self._u / horizons[:, None, None]
        # (horizons, times, 2, lags): the weights without and with the factor (t - s) / τ.
        self._weights = np.stack([ds_du, with_lag], axis=2)

    def __call__(self, x: Array, w: Array) -> Array:
        """In the shape (horizons, 4, 1 + 2N): each value, and its derivatives in log x and log w.

        With Dᵢⱼ(s) = ∫₀ˢ exp(-(xᵢ + xⱼ) r) dr, the covariance is C = Σ wᵢ exp(-xᵢu) Dᵢⱼ wⱼ.
        """
        s = self._s[..., None, None]
        rates = x[:, None] + x
        D = decay_integral(rates, s)  # (horizons, times, N, N)
        D_slope = -special.gammainc(2, rates * s) / rates**2  # in the rate
        Dw = D @ w
        D_slope_w = D_slope @ w

        # Derivatives lie along the last axis: N in log x, and then N in log w.
        v = Dw @ w
        dv = np.concatenate([2 * x * w * D_slope_w, 2 * w * Dw], axis=-1)

        xu = x * self._u[..., None]
        terms = w * np.exp(-xu)  # (horizons, times, lags, N)
        g = terms @ np.ones(len(x))
        C = (terms @ Dw[..., None])[..., 0]
        B_over_g = np.exp(C / 2 - v[..., None] / 8)
        xu_terms = xu * terms

        # C and g are linear in the terms, so the sums over the lags come first. Each result has
        # the shape (horizons, times, 2, 2N), where the 2 is without and with the lag's factor.
        def sum_of_dg(weights: Array) -> Array:
            return np.concatenate([-weights @ xu_terms, weights @ terms], axis=-1)

        def sum_of_dC(weights: Array) -> Array:
            plain = weights @ terms
            through_rates = x * (plain * D_slope_w[:, :, None] + w * (plain @ D_slope))
            in_x = through_rates - (weights @ xu_terms) * Dw[:, :, None]
            return np.concatenate([in_x, plain * Dw[:, :, None] + w * (plain @ D)], axis=-1)

        def weighted(values: Array) -> Array:
            return self._weights * values[:, :, None]

        weighted_B = weighted(g * B_over_g)
        B = weighted_B.sum(axis=-1, keepdims=True)
        dB = sum_of_dg(weighted(B_over_g)) + sum_of_dC(weighted_B) / 2 - B * dv[:, :, None] / 8
        A = weighted(np.expm1(C)).sum(axis=-1, keepdims=True)
        dA = sum_of_dC(weighted(np.exp(C)))

        by_kind = [np.concatenate(pair, axis=-1).sum(axis=1) for pair in ((B, dB), (A, dA))]
        return np.stack(by_kind, axis=2).reshape(len(B), 4, -1)


class _Problem:
    """The least-squares problem, in the unknowns (log x, log w, log s²)."""

    def __init__(self, model: Parameters, N: int, shortest: float) -> None:
        horizons, horizon_weights = _horizons(N, shortest)
        self._weights = np.outer(horizon_weights, _INTEGRAL_WEIGHTS)
        self._targets = np.log(rough_integrals(model, horizons))
        self._integrals = RuleIntegrals(horizons)

        rule = pricing(model.H, N, (shortest, 1))
        x = rule.nodes
        w = noise_scale(model) * rule.weights
        missed = model.eta**2 - float(w @ decay_integral(x[:, None] + x, 1) @ w)
        missed = max(missed, _LEAST_MISSED_SHARE * model.eta**2)
        self.start = np.log([*x, *w, missed])

        self._last_point = b""
        self._last_values = (np.empty(0), np.empty(0))

    def split(self, unknowns: Array) -> tuple[Array, Array, float]:
        """x, w and s²."""
        values = np.exp(np.clip(unknowns, self.start - _LARGEST_MOVE, self.start + _LARGEST_MOVE))
        x, w = values[:-1].reshape(2, -1)
        return x, w, values[-1]

    def evaluate(self, unknowns: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian. The search asks for the two in separate calls."""
        if unknowns.tobytes() == self._last_point:
            return self._last_values

        x, w, missed = self.split(unknowns)
        integrals = self._integrals(x, w)
        log_d = np.zeros_like(self._targets)  # it is also its own derivative in log s²
        log_d[:, ::2] = -missed / 8

        gaps = np.log(integrals[..., 0]) + log_d - self._targets
        slopes = np.dstack([integrals[..., 1:] / integrals[..., :1], log_d])

        residuals = np.append(self._weights * gaps, _PULL * (unknowns - self.start))
        of_moments = (self._weights[..., None] * slopes).reshape(-1, len(unknowns))
        jacobian = np.vstack([of_moments, _PULL * np.eye(len(unknowns))])

        self._last_point = unknowns.tobytes()
        self._last_values = (np.nan_to_num(residuals, nan=1e3, posinf=1e3, neginf=-1e3), jacobian)
        return self._last_values


@lru_cache(maxsize=64)
@one_blas_thread
@np.errstate(all="ignore")  # a trial step may overflow, and is then rejected
def match(H: float, eta: float, N: int, shortest: float, longest: float) -> Match:
    """For H < 1/2, and checked arguments."""
    deviation = eta * longest**H
    check_variances(deviation**2)
    # With the longest maturity as the unit of time, eta is that deviation.
    model = Parameters(H=H, eta=min(max(deviation, _LEAST_DEVIATION), 10), rho=0, xi=1)

    problem = _Problem(model, N, shortest / longest)
    evaluations = _MOST_EVALUATIONS
    if shortest == longest:
        evaluations = min(evaluations, _EVALUATIONS_TIMES_NODES // N)

    result = optimize.least_squares(
        lambda unknowns: problem.evaluate(unknowns)[0],
        problem.start,
        lambda unknowns: problem.evaluate(unknowns)[1],
        method="lm",
        x_scale=1.0,
        ftol=_LEAST_GAIN,
        max_nfev=evaluations,
    )

    x, w, missed = problem.split(result.x)
    weights = w / noise_scale(model) * longest ** (H - 0.5)
    return Match(x / longest, weights, math.exp(-missed / 8))
