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
from mvapprox._kernels.provenance import Purpose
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

# The result serves without a warning within this factor of its maturities.
_MATURITY_SLACK = 1.25
# The rule does not depend on ρ, so ρ may be bumped. A larger change suggests a ρ that is meant for
# the rough model, and has not been lowered.
_LARGEST_RHO_BUMP = 0.011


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


class _Differentiated(NamedTuple):
    """Values, with their derivatives along one more axis: N in log x, and then N in log w."""

    values: Array
    gradient: Array

    @classmethod
    def of(cls, values: Array, in_log_nodes: Array, in_log_weights: Array) -> "_Differentiated":
        return cls(values, np.concatenate([in_log_nodes, in_log_weights], axis=-1))


class _Gaussian(NamedTuple):
    """A rule's g(u), C(s, s + u) and v(s). They broadcast to (horizons, times, lags)."""

    kernel: _Differentiated
    covariance: _Differentiated
    variance: _Differentiated


def _gaussian(x: Array, w: Array, s: Array, u: Array) -> _Gaussian:
    """At the times s, of the shape (horizons, times), and the lags u that go with each.

    The factors have the covariances Dᵢⱼ = ∫₀ˢ exp(-(xᵢ + xⱼ) r) dr. With tᵢ = wᵢ exp(-xᵢu),

        g = Σ tᵢ,        C = Σ tᵢ Dᵢⱼ wⱼ,        v = Σ wᵢ Dᵢⱼ wⱼ.
    """
    rates = x[:, None] + x
    times = s[..., None, None]
    factor_covariances = decay_integral(rates, times)  # D, shape (horizons, times, N, N)
    their_slopes = -special.gammainc(2, rates * times) / rates**2  # in the rate

    # Each factor's covariance with Y at s, which is Σ Dᵢⱼ wⱼ, and its slope in the rates.
    with_Y = (factor_covariances @ w)[:, :, None]
    slope_with_Y = (their_slopes @ w)[:, :, None]

    exponents = x * u[..., None]
    terms = w * np.exp(-exponents)  # t, shape (horizons, times, lags, N)
    terms_in_log_nodes = -exponents * terms

    # A node or a weight enters C twice: as the index i, and as the index j.
    through_rates = x * (terms * slope_with_Y + w * (terms @ their_slopes))
    return _Gaussian(
        kernel=_Differentiated.of(terms.sum(axis=-1), terms_in_log_nodes, terms),
        covariance=_Differentiated.of(
            np.sum(terms * with_Y, axis=-1),
            in_log_nodes=terms_in_log_nodes * with_Y + through_rates,
            in_log_weights=terms * with_Y + w * (terms @ factor_covariances),
        ),
        variance=_Differentiated.of(
            with_Y @ w, in_log_nodes=2 * x * w * slope_with_Y, in_log_weights=2 * w * with_Y
        ),
    )


class RuleIntegrals:
    """The four integrals for a rule, with d = 1, by a product rule in s and the lag u = t - s."""

    def __init__(self, horizons: Array) -> None:
        self._s = np.outer(horizons, _EARLIER_TIMES.nodes)  # (horizons, times)
        remaining = horizons[:, None] - self._s
        self._u = remaining[..., None] * _LAGS.nodes  # (horizons, times, lags)

        ds = np.outer(horizons, _EARLIER_TIMES.weights)
        ds_du = (ds * remaining)[..., None] * _LAGS.weights
        with_lag = ds_du * self._u / horizons[:, None, None]
        # (horizons, times, 2, lags): the weights without and with the factor (t - s) / τ.
        self._weights = np.stack([ds_du, with_lag], axis=2)

    def _integrate(self, values: Array) -> Array:
        """Without and with the lag's factor, in the shape (horizons, 2, 1)."""
        return (self._weights @ values[..., None]).sum(axis=1)

    def _integrate_gradient(self, factor: Array, of: _Differentiated) -> Array:
        """The same for `factor` times a gradient, in the shape (horizons, 2, 2N)."""
        gradient = np.broadcast_to(of.gradient, (*factor.shape, of.gradient.shape[-1]))
        return ((self._weights * factor[:, :, None]) @ gradient).sum(axis=1)

    def __call__(self, x: Array, w: Array) -> Array:
        """In the shape (horizons, 4, 1 + 2N): each value, and its gradient."""
        kernel, covariance, variance = _gaussian(x, w, self._s, self._u)
        growth = np.exp(covariance.values / 2 - variance.values / 8)
        B = kernel.values * growth
        A = np.expm1(covariance.values)

        # The chain rule: dB = growth dg + B dC / 2 - B dv / 8, and dA = (1 + A) dC.
        gradient_of_B = (
            self._integrate_gradient(growth, kernel)
            + self._integrate_gradient(B / 2, covariance)
            - self._integrate_gradient(B / 8, variance)
        )
        gradient_of_A = self._integrate_gradient(1 + A, covariance)

        of_B = np.concatenate([self._integrate(B), gradient_of_B], axis=-1)
        of_A = np.concatenate([self._integrate(A), gradient_of_A], axis=-1)
        return np.stack([of_B, of_A], axis=2).reshape(len(B), 4, -1)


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


def mismatch(model: Parameters, purpose: Purpose, maturities: Array) -> str | None:
    """Why a matched rule does not serve this model at these maturities, if it does not."""
    if not purpose.matched:
        return None

    eta, rho = purpose.matched
    if not math.isclose(model.eta, eta, rel_tol=1e-12) or abs(model.rho - rho) > _LARGEST_RHO_BUMP:
        return (
            f"rule was built by markovian for eta={eta:.12g} and the lowered rho={rho:.4g}, but "
            f"this model has eta={model.eta:.12g} and rho={model.rho:.4g}: use the model that "
            "markovian returns. For other parameters, change the rough model and call it again"
        )

    positive = maturities[maturities > 0]
    too_short = positive < purpose.shortest / _MATURITY_SLACK
    outside = positive[too_short | (positive > purpose.longest * _MATURITY_SLACK)]
    if not len(outside):
        return None
    return (
        f"rule was built for maturities from {purpose.shortest:.4g} to {purpose.longest:.4g}, and "
        f"T={outside[0]:.4g} is outside them: give markovian the range T=(shortest, longest)"
    )
