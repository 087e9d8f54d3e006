"""The exact law of one time step of X = ∫ G(t - s) dW, for a rule or the fractional kernel.

Split the kernel into terms, G = Σᵢ gᵢ, and X into the components Yᵢ = ∫ gᵢ(t - s) dW. For the term
gᵢ(s) = wᵢ exp(-xᵢ s), a step of length dt is

    Yᵢ ↦ exp(-xᵢ dt) Yᵢ + εᵢ,   where εᵢ = ∫ gᵢ(dt - s) dW over the step.

The vector ε is Gaussian. By Itô's isometry, with integrals from 0 to dt,

    Cov(εᵢ, ΔW) = ∫ gᵢ   and   Cov(εᵢ, εⱼ) = ∫ gᵢ gⱼ.

All terms that die out within one step are merged into one last component, whose decay is zero. So
nodes of 1e70, or the fractional kernel's whole singularity, cost no more than one ordinary node.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._kernels.kernels import (
    ExponentialSum,
    FractionalKernel,
    decay_integral,
    fractional_norm,
)
from mvapprox._kernels.solver_sums import fractional_sum
from mvapprox._kernels.usage import check_rule
from mvapprox._runtime.threads import one_blas_thread

from .response import FAST_ABOVE

# One step's covariance has the square of this many entries: 50 MB.
_MAX_NODES = 2500
# Of steps × components², the work of carrying a covariance along. It keeps the set-up to seconds.
MAX_COVARIANCE_WORK = 10**10
# `Step.variances` takes this many lags at a time. More would save little time, and cost memory.
_LAGS_PER_BLOCK = 1024
# A direction with less than this share of the largest one's variance gets no normal. It is well
# above LAPACK's rounding, so that machines nearly always keep the same directions.
_NEGLIGIBLE_VARIANCE = 1e-12
# A variance below this share of the covariance's entries is rounding, and is not divided by.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Step:
    """The law of Y ↦ decay Y + ε, in the module's notation."""

    dt: float
    decay: Array  # (components,), of which the last is zero
    area: Array  # (components,): ∫ gᵢ over a step, which is Cov(εᵢ, ΔW)
    covariance: Array  # (components, components): that of ε

    @one_blas_thread
    def variances(self, steps: int) -> Array:
        """Var X at the times 0, dt, ..., steps × dt.

        The ε of `lag` steps ago adds Σᵢ decayᵢ^lag εᵢ to X, independently of every other step's.
        """
        added = np.zeros(steps + 1)
        for first in range(0, steps, _LAGS_PER_BLOCK):
            lags = np.arange(first, min(first + _LAGS_PER_BLOCK, steps))
            remaining = self.decay ** lags[:, None]  # (lags, components)
            added[lags + 1] = np.sum((remaining @ self.covariance) * remaining, axis=1)
        return np.cumsum(added)

    @one_blas_thread
    def loadings(self) -> Array:
        """L of shape (directions, components), with Lᵀ L = covariance and the largest row first.

        The covariance is singular to rounding, so it has no Cholesky factor. But a few of its
        eigenvectors hold all of it.
        """
        variances, directions = np.linalg.eigh(self.covariance)  # in ascending order
        keep = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
        rows = (directions[:, keep] * np.sqrt(variances[keep])).T[::-1]

        # An eigenvector's sign depends on the LAPACK, and a seed's paths must not. So make each
        # row's largest entry positive.
        largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
        return rows * np.sign(largest)


class Moments(NamedTuple):
    """Of the ε of exponential terms."""

    area: Array  # (terms,): Cov(εᵢ, ΔW)
    covariance: Array  # (terms, terms)


class _LastComponent(NamedTuple):
    """The same for the one component that dies out within a step."""

    area: float
    covariances: Array  # (terms,): with each of the other components
    variance: float


def one_step(x: Array, w: Array, dt: float) -> Moments:
    """The module's two integrals, for the nodes x and the weights w."""
    return Moments(
        area=w * decay_integral(x, dt),
        covariance=w[:, None] * decay_integral(x[:, None] + x, dt) * w,
    )


def _assemble(dt: float, nodes: Array, slow: Moments, last: _LastComponent) -> Step:
    """The step of the slow terms, which have these nodes, and of the last component."""
    covariance = np.block(
        [
            [slow.covariance, last.covariances[:, None]],
            [last.covariances, last.variance],
        ]
    )
    return Step(
        dt=dt,
        decay=np.append(np.exp(-nodes * dt), 0.0),
        area=np.append(slow.area, last.area),
        covariance=covariance,
    )


def slow_nodes(rule: ExponentialSum, dt: float) -> int:
    """How many nodes outlast a step. They come first, as a rule's nodes are sorted."""
    return int(np.sum(rule.nodes < FAST_ABOVE / dt))


def rule_step(rule: ExponentialSum, T: float, steps: int) -> Step:
    """The step of length T / steps for a sum of exponentials."""
    rule = check_rule(rule, _MAX_NODES)
    dt = T / steps
    n = slow_nodes(rule, dt)
    check.integer(
        "steps × (nodes of rule slower than a step)²", steps * n * n, MAX_COVARIANCE_WORK, 0
    )

    with np.errstate(over="ignore"):
        area, covariance = one_step(rule.nodes, rule.weights, dt)
        variance_bound = np.abs(covariance).sum() * steps
    if not np.isfinite(variance_bound):
        check.refuse("rule", rule, "small enough for its variance to fit in float64")

    slow = Moments(area[:n], covariance[:n, :n])
    last = _LastComponent(
        area=area[n:].sum(),
        covariances=covariance[:n, n:].sum(axis=1),
        variance=covariance[n:, n:].sum(),
    )
    return _assemble(dt, rule.nodes[:n], slow, last)


def fractional_step(H: float, T: float, steps: int, digits: int) -> Step:
    """The step of length T / steps for the fractional kernel G.

    Exponentials gᵢ match G to `digits` digits at lags beyond one step. The last component has the
    kernel G - Σ gᵢ within the step, so that the law of the newest noise is exact.
    """
    if H == 0.5:  # G = 1
        return rule_step(ExponentialSum([0], [1]), T, steps)
    dt = T / steps

    # Faster nodes keep less than exp(-3) 10^-digits over a step, as log 10 = 2.3.
    fastest_decay = 2.3 * digits + 3
    nodes, weights = fractional_sum(H, fastest_decay * steps, digits, T)
    # The sum's last two terms stand for those faster nodes. The last component takes their place.
    nodes = nodes[:-2]
    weights = weights[:-2]
    slow = one_step(nodes, weights, dt)

    # Over a step: ∫ G, ∫ G², and each ∫ G gᵢ, by Kummer's integral (DLMF 13.4.1).
    alpha = H + 0.5
    area = float(FractionalKernel(H)._integral(np.array(dt)))
    variance = fractional_norm(H, dt) ** 2
    overlaps = weights * area * special.hyp1f1(alpha, alpha + 1, -nodes * dt)

    last = _LastComponent(
        area=area - slow.area.sum(),
        covariances=overlaps - slow.covariance.sum(axis=1),
        variance=variance - 2 * overlaps.sum() + slow.covariance.sum(),
    )
    return _assemble(dt, nodes, slow, last)


class Innovations(NamedTuple):
    """The same law of ΔW and X from only two standard normals a step. Step k is

        ΔW = √dt z₀,   Y ↦ decay Y + direct z₀ + gains[k] z₁,   X = Σ Y.

    Only ΔW and X are ever observed. So each component may be replaced by its expectation given the
    observations so far, which is the Kalman filter. Regressing ε on z₀ gives `direct`. Then z₁ is
    the innovation: the part of the new X that neither z₀ nor the past explains, scaled to variance
    one. `gaussian_loops.kalman_gains` derives the gains. No covariance is factorised, so it does
    not matter that they are singular in float64.
    """

    decay: Array  # (components,)
    direct: Array  # (components,)
    gains: Array  # (steps, components)


def innovations(step: Step, steps: int, scale: float = 1.0) -> Innovations:
    """The filter for scale × X. Components of zeros are added, as the compiled loops need."""
    from .gaussian_loops import COMPONENTS_PER_PASS, kalman_gains

    direct = step.area / math.sqrt(step.dt)
    covariance_given_dW = step.covariance - np.outer(direct, direct)
    rounding = _ROUNDING * np.abs(step.covariance).sum()
    gains = kalman_gains(step.decay, covariance_given_dW, steps, rounding)

    padding = (0, -len(direct) % COMPONENTS_PER_PASS)
    return Innovations(
        decay=np.pad(step.decay, padding),
        direct=np.pad(scale * direct, padding),
        gains=np.pad(scale * gains, [(0, 0), padding]),
    )
