"""The model's moments that the projected scheme matches, as means over each cell of a grid.

Write Y_t = ∫ g(t - s) dW_s for the Gaussian process in the exponent of V, so that g is the kernel
times `noise_scale`. Let C(s, t) be its covariance, and v(t) = C(t, t).

Let M = ∫ √V d(ρW + √(1 - ρ²) B), and take ξ as flat. Itô's formula gives E M³ = 3 ∫ E[M_t V_t] dt.
A move dW_s changes M by ρ √V_s dW_s, and each later V_t by g(t - s) V_t dW_s. As V is lognormal,
E[√V_s V_t] = ξ^(3/2) exp(C(s, t) / 2 - v(s) / 8) and E[V_s V_t] = ξ² exp(C(s, t)). So

    E M³        = 3 ρ ξ^(3/2) ∫ B(t) dt,    B(t) = ∫₀ᵗ g(t - s) exp(C(s, t) / 2 - v(s) / 8) ds,
    E (∫V dt)²  = 2 ξ² ∫ A(t) dt,           A(t) = ∫₀ᵗ exp(C(s, t)) ds.

On a steep curve, the integrands of B and A get the factors √(ξ(s) / ξ(t)) and ξ(s) / ξ(t).
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mvapprox._base.checks import Array
from mvapprox._base.quadrature import legendre
from mvapprox._kernels.kernels import ExponentialSum, FractionalKernel
from mvapprox._volterra.response import same_step_response

from .parameters import Parameters, check_variances, noise_scale
from .regimes import REMEMBERED, Regimes

# The tanh-sinh rule on [0, 1], whose accuracy survives a singularity at either end.
_ABSCISSAE = np.arange(-32, 33) / 10
FRACTIONS = special.expit(math.pi * np.sinh(_ABSCISSAE))
COMPLEMENTS = FRACTIONS[::-1]  # 1 - FRACTIONS, without cancellation
FRACTION_WEIGHTS = FRACTIONS * COMPLEMENTS * math.pi * np.cosh(_ABSCISSAE) / 10

# Gauss-Legendre points in each cell but the first, where the integrands are smooth: seven digits.
_POINTS_PER_CELL = 4

_TABLE_LOGITS = np.linspace(-40, 20, 2001)  # a spline through these has nine digits

_TERMS_AT_ONCE = 2**18  # lags × nodes; it bounds the memory for a large rule


class CellMoments(NamedTuple):
    """Means over each cell, all of the shape (cells,)."""

    volatility: Array  # of E √(V / ξ) = exp(-v(t) / 8)
    B: Array
    A: Array

    def coarsened(self) -> "CellMoments":
        """The same on cells of twice the length."""
        return CellMoments(*((means[::2] + means[1::2]) / 2 for means in self))

    # What a scheme's cells must supply, if the Y that they see has the variance v̂. The docstring of
    # `projected.cells` derives these three, and defines σ.

    def volatility_factor(self, v_hat: Array) -> Array:
        """c, which gives c σ the model's mean."""
        return np.exp(v_hat / 8) * self.volatility

    def skew_left(self, rho: float, from_earlier: Array, v_hat: Array, dt: Array) -> Array:
        """The third moment, over E σ³, that is left once earlier cells have given this of ρB."""
        return 3 * np.exp(-3 * v_hat / 8) * (rho * self.B - from_earlier) / np.sqrt(dt)

    def squared_variance_left(self, from_earlier: Array, v_hat: Array, dt: Array) -> Array:
        """1 + ζ: the part of E (∫V dt)², over E σ⁴, that is left once they have given this of A."""
        return 2 * np.exp(-v_hat) * (self.A - from_earlier) / dt


class Covariances(NamedTuple):
    """Of Y, at some times t and at the earlier times s = cut × FRACTIONS, where cut ≤ t."""

    between: Array  # C(s, t), shape (times, fractions)
    earlier: Array  # v(s), shape (times, fractions)
    at_cut: Array  # v(cut), shape (times,)


def _covariance_ratios(H: float, s_over_t: Array) -> Array:
    """C(s, t) / v(t) for the fractional kernel."""
    series = special.hyp2f1(0.5 - H, 1, H + 1.5, s_over_t)
    ratios = s_over_t ** (H + 0.5) * series * 2 * H / (H + 0.5)
    return np.minimum(ratios, 1)  # the exact ratio is at most one


@lru_cache(maxsize=4)
def _ratios_at_fractions(H: float) -> Array:
    return _covariance_ratios(H, FRACTIONS)


@lru_cache(maxsize=4)
def _ratio_table(H: float) -> Callable[[Array], Array]:
    """The same as a spline in logit(s / t), which is twenty times as fast as the series."""
    from scipy.interpolate import CubicSpline  # slow to import

    spline: Callable[[Array], Array]
    spline = CubicSpline(_TABLE_LOGITS, _covariance_ratios(H, special.expit(_TABLE_LOGITS)))
    return spline


def fractional_covariances(model: Parameters, t: Array, cuts: Array | None = None) -> Covariances:
    """In closed form. Y is self-similar, so C(s, t) / v(t) depends on s / t alone.

    Without cuts, each is t itself. All times then share their s / t.
    """
    H = model.H
    s_over_t = FRACTIONS if cuts is None else np.outer(cuts / t, FRACTIONS)

    if cuts is None:
        ratios = _ratios_at_fractions(H)
    else:
        logits = np.clip(special.logit(s_over_t), _TABLE_LOGITS[0], _TABLE_LOGITS[-1])
        ratios = _ratio_table(H)(logits)

    variances = model.eta**2 * t[:, None] ** (2 * H)
    earlier = variances * s_over_t ** (2 * H)
    return Covariances(variances * ratios, earlier, at_cut=earlier[:, -1])


def _rule_covariances(
    model: Parameters, rule: ExponentialSum, t: Array, cuts: Array
) -> Covariances:
    """From the factors, whose covariances at the time s are (1 - exp(-(xᵢ + xⱼ) s)) / (xᵢ + xⱼ).

    With pᵢ = 1 - exp(-xᵢ s) the numerator is pᵢ + (1 - pᵢ) pⱼ. Nothing cancels in that form, and
    the sum over j is a matrix product.
    """
    w = rule.weights
    between = np.empty((len(t), len(FRACTIONS)))
    earlier = np.empty_like(between)

    for row, time in enumerate(cuts):
        x = np.clip(rule.nodes * time, 1e-100, 1e280)  # in units of 1 / time, and safe to divide by
        p = -np.expm1(-np.outer(FRACTIONS, x))
        quotients = w[:, None] / (x[:, None] + x)

        # The covariance of each weighted factor with their sum at s, shape (fractions, nodes).
        with_sum = time * w * (p * quotients.sum(axis=0) + (1 - p) * (p @ quotients))
        earlier[row] = with_sum.sum(axis=1)

        decay_until_t = np.exp(-np.outer(COMPLEMENTS + (t[row] / time - 1), x))
        between[row] = np.sum(with_sum * decay_until_t, axis=1)

    square = noise_scale(model) ** 2
    at_cut = earlier[:, -1]  # the last fraction is one, to rounding
    return Covariances(square * between, square * earlier, square * at_cut)


def _inner_integrals(
    model: Parameters, rule: ExponentialSum | None, t: Array, cuts: Array | None
) -> tuple[Array, Array, Array]:
    """B(t) and A(t), integrated in s up to the cuts or else to t, and v at those ends."""
    ends = t if cuts is None else cuts
    if rule is None:
        covariances = fractional_covariances(model, t, cuts)
    else:
        covariances = _rule_covariances(model, rule, t, ends)
    check_variances(covariances.at_cut.max())

    lags = (t - ends)[:, None] + np.outer(ends, COMPLEMENTS)
    g = noise_scale(model) * (rule or FractionalKernel(model.H))._values(lags)
    B = ends * ((np.exp(covariances.between / 2 - covariances.earlier / 8) * g) @ FRACTION_WEIGHTS)
    A = ends * (np.exp(covariances.between) @ FRACTION_WEIGHTS)
    return B, A, covariances.at_cut


def cell_moments(
    model: Parameters, rule: ExponentialSum | None, starts: Array, widths: Array
) -> CellMoments:
    """For a flat curve, and cells in order of time, the first from zero. rho does not enter."""
    # The integrands are singular at t = 0, so the first cell takes the tanh-sinh rule.
    gauss = legendre(_POINTS_PER_CELL)
    later_points = starts[1:, None] + widths[1:, None] * gauss.nodes
    later_cells = len(later_points)

    t = np.append(FRACTIONS * widths[0], later_points)
    weights = np.append(FRACTION_WEIGHTS, np.tile(gauss.weights, later_cells))
    point_counts = [len(FRACTIONS)] + [_POINTS_PER_CELL] * later_cells
    cell_of_point = np.repeat(np.arange(len(starts)), point_counts)

    def cell_means(values: Array) -> Array:
        return np.asarray(np.bincount(cell_of_point, weights * values), float)

    B, A, v = _inner_integrals(model, rule, t, None)
    return CellMoments(
        volatility=cell_means(np.exp(-v / 8)),
        B=cell_means(B),
        A=cell_means(A),
    )


def with_regimes(
    flat: CellMoments,
    model: Parameters,
    rule: ExponentialSum | None,
    starts: Array,
    widths: Array,
    regimes: Regimes,
) -> CellMoments:
    """The same cells' moments on a curve that is flat only within each regime.

    Going back in time, the factor on the integrand jumps at the start of each regime. So each start
    adds its jump times the integral up to there.
    """
    gauss = legendre(_POINTS_PER_CELL)
    regime = np.searchsorted(regimes.starts, starts, side="right") - 1
    B = flat.B.copy()
    A = flat.A.copy()

    for age in range(min(REMEMBERED + 1, regime.max())):
        cells = np.flatnonzero(regime > age)
        t = starts[cells, None] + widths[cells, None] * gauss.nodes
        cuts = np.repeat(regimes.starts[regime[cells] - age], _POINTS_PER_CELL)
        early_B, early_A, _ = _inner_integrals(model, rule, t.ravel(), cuts)

        after, before = regimes.ratios[regime[cells], age : age + 2].T
        B[cells] += (np.sqrt(before) - np.sqrt(after)) * (early_B.reshape(t.shape) @ gauss.weights)
        A[cells] += (before - after) * (early_A.reshape(t.shape) @ gauss.weights)

    return flat._replace(B=B, A=A)


def averaging_matrix(model: Parameters, rule: ExponentialSum | None, times: Array) -> Array:
    """The entry [j, i] is the coefficient of cell i's normal in the mean of Y over cell j.

    That is the integral of g(t - s) over both cells, divided by Δⱼ √Δᵢ. With G₂ for g integrated
    twice, the integral is a mixed difference of G₂ at the lags between the cells' ends.
    """
    lags = np.maximum(times[:, None] - times, 0)
    if rule is None:
        G2 = lags ** (model.H + 1.5) / math.gamma(model.H + 2.5)
    else:
        distinct, places = np.unique(lags, return_inverse=True)
        blocks = np.array_split(distinct, 1 + len(distinct) * len(rule) // _TERMS_AT_ONCE)
        c = [same_step_response(rule.nodes, rule.weights, block) for block in blocks]
        G2 = lags * np.concatenate(c)[places].reshape(lags.shape)

    widths = np.diff(times)
    integrals = -np.diff(np.diff(G2, axis=0), axis=1)
    return noise_scale(model) * integrals / np.outer(widths, np.sqrt(widths))
