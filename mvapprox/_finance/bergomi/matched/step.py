"""A time step that has the model's skewness and variance of variance, on any grid.

The scheme of `projected.cells` corrects the price for two moments that it misses, δ and ζ. Here one
more normal ε in each cell restores them on the path. With that scheme's σⱼ, z, a and c, a step is

    σ       = σⱼ exp(eε - e²),        ∫V dt = σ²,
    Δ log S = σ (p (z - a) + β (ε - e) + γ w) - σ²/2 - m³ σ² min(σ, 1) / 3.

Identity (1) of `projected.cells` gives each coefficient. Write m = pa + βe.

- The factor exp(eε - e²) keeps E σ², and multiplies E σ⁴ by exp(4e²). So e² = log(1 + ζ) / 4.
- It lowers E σ by exp(-e²/2). So p = ρc exp(e²/2) keeps the covariance with later cells.
- The second moment of the bracket is p² + β² + m² + γ², under the weight σ². γ makes that one.
- The step's third moment is then (6m + 2m³) E σ³, which determines m, and so β.
- The last term keeps the forward at one to third order, as κ does in `projected.cells`.

Near |ρ| = 1 there is no such γ. We then cap p, and clip β. Clipping p in its place would lose the
correlation at every step size, and the scheme would not converge.

Y comes from the states of `_volterra.response`, whose input is √Δ z. So a step costs the same
however many went before. The book's chapter "Path-dependent options" builds the step in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Records
from mvapprox._finance.bergomi.moments import cell_moments, with_regimes
from mvapprox._finance.bergomi.parameters import Parameters, noise_scale
from mvapprox._finance.bergomi.regimes import regimes
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._kernels.gauss import PointMasses
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.solver_sums import fractional_sum
from mvapprox._runtime.threads import one_blas_thread
from mvapprox._volterra.response import Response, response
from mvapprox._volterra.step import MAX_COVARIANCE_WORK

from .step_sample import StepSample

STEP = np.dtype(
    [
        ("v_hat", float),  # the variance of Y given the z
        ("a", float),
        ("e", float),
        ("p", float),
        ("beta", float),
        ("gamma_squared", float),
        ("m", float),
    ]
)

# The fractional kernel's sum resolves rates up to this many per shortest step.
_LARGEST_RATE_PER_STEP = 6
# ζ is a difference of sums over all earlier steps, so their number costs digits. These are left.
_SPARE_DIGITS = 2.3


class MatchedSteps(NamedTuple):
    """The law of the paths on one grid, apart from the size of each step's ξ."""

    response: Response  # its weights and `same_step` include `noise_scale`
    steps: Records  # shape (steps,), of the dtype STEP


def _fractional_terms(H: float, grid: TimeGrid) -> PointMasses:
    T = grid.times[-1]
    digits = _SPARE_DIGITS + math.log10(np.max(grid.times[1:] / grid.widths))
    x, w = fractional_sum(H, _LARGEST_RATE_PER_STEP * T / grid.lengths[0], digits, T)

    # The slowest terms are linear in time to all those digits, so one at their mean rate will do.
    linear = x * T < 10 ** (-digits / 2)
    weight = w[linear].sum()
    node = abs(w[linear] @ x[linear] / weight)
    return PointMasses(np.append(node, x[~linear]), np.append(weight, w[~linear]))


def _solve_cubic(third_moment: Array) -> Array:
    """The m with 6m + 2m³ = third_moment. With m = 2 sinh θ the left side is 4 sinh 3θ."""
    return 2 * np.sinh(np.arcsinh(third_moment / 4) / 3)


def _clipped_beta(wanted_m: Array, p: Array, a: Array, e: Array) -> Array:
    """The β nearest to (m - pa) / e for which p² + β² + (pa + βe)² is at most one."""
    centre = -p * a * e / (1 + e * e)
    squared_radius = centre**2 + (1 - p * p * (1 + a * a)) / (1 + e * e)
    radius = np.sqrt(np.maximum(squared_radius, 0))
    return np.clip((wanted_m - p * a) / np.maximum(e, 1e-100), centre - radius, centre + radius)


class _Moments:
    """What each step must supply of the model's moments, once the earlier steps have given theirs.

    The moments are computed at the sampled steps, and interpolated between them. Every attribute
    and result has the shape (steps,), apart from `tables`.
    """

    def __init__(
        self, model: Parameters, rule: ExponentialSum | None, grid: TimeGrid, xi: Array
    ) -> None:
        from .loops import covariances

        self._rho = model.rho
        self._grid = grid
        self._curve = regimes(grid.times, xi)
        self._sample = StepSample(grid, self._curve)
        self._sampled = self._sample.steps
        self._dt = grid.widths[self._sampled]

        starts = grid.times[self._sampled]
        on_flat_curve = cell_moments(model, rule, starts, self._dt)
        self._of_model = with_regimes(on_flat_curve, model, rule, starts, self._dt, self._curve)

        nodes, weights = (rule.nodes, rule.weights) if rule else _fractional_terms(model.H, grid)
        self.tables = response(nodes, noise_scale(model) * weights, grid.lengths)
        work = len(grid) * len(self.tables.weights) ** 2
        check.integer("steps × (nodes of rule slower than a step)²", work, MAX_COVARIANCE_WORK)

        self.v_hat, self._with_states = covariances(self.tables, grid.lengths, grid.length_of_step)

    def _from_earlier_steps(self, rho_c: Array) -> tuple[Array, Array]:
        """Their parts of ρB and of A, at the sampled steps. The second does not depend on ρc."""
        from .loops import sums_over_earlier_steps

        return sums_over_earlier_steps(
            self.tables,
            self._grid.lengths,
            self._grid.length_of_step,
            self._with_states,
            rho_c * np.exp(-self.v_hat / 8),
            self._curve.of_cell,
            self._curve.ratios,
            self._sampled,
        )

    def volatility_factor(self) -> Array:
        """c."""
        return self._sample.at_all_steps(
            self._of_model.volatility_factor(self.v_hat[self._sampled])
        )

    def log_squared_variance_left(self) -> Array:
        """log(1 + ζ). Noise can only add to the variance, so a negative ζ counts as zero."""
        _, scheme_A = self._from_earlier_steps(np.zeros(len(self._grid)))
        left = self._of_model.squared_variance_left(scheme_A, self.v_hat[self._sampled], self._dt)
        return self._sample.at_all_steps(np.log(np.maximum(left, 1)))

    def skew_left(self, rho_c: Array) -> Array:
        """The third moment over E σⱼ³, if the steps have these correlations with W."""
        scheme_B, _ = self._from_earlier_steps(rho_c)
        left = self._of_model.skew_left(self._rho, scheme_B, self.v_hat[self._sampled], self._dt)
        return self._sample.at_all_steps(left)


@one_blas_thread
def matched_steps(
    model: Parameters, rule: ExponentialSum | None, grid: TimeGrid, xi: Array
) -> MatchedSteps:
    """The coefficients of the module's docstring. `xi` is the integral of ξ over each step."""
    moments = _Moments(model, rule, grid, xi)

    # How much z and ε move log σ: a and e.
    vol_per_z = (moments.tables.same_step / np.sqrt(grid.lengths))[grid.length_of_step] / 2
    vol_per_epsilon = np.sqrt(moments.log_squared_variance_left() / 4)
    mean_sigma_ratio = np.exp(-(vol_per_epsilon**2) / 2)  # E σ / E σⱼ

    # How much they move the spot: p and β.
    largest = 1 / np.sqrt(1 + vol_per_z**2)
    wanted = model.rho * moments.volatility_factor() / mean_sigma_ratio
    spot_per_z = np.clip(wanted, -largest, largest)

    wanted_skew = moments.skew_left(spot_per_z * mean_sigma_ratio) * mean_sigma_ratio**3
    wanted_covariance = _solve_cubic(wanted_skew)
    spot_per_epsilon = _clipped_beta(wanted_covariance, spot_per_z, vol_per_z, vol_per_epsilon)

    # The covariance of those two moves is m. What they leave of the spot's variance is γ².
    covariance = spot_per_z * vol_per_z + spot_per_epsilon * vol_per_epsilon
    explained = spot_per_z**2 + spot_per_epsilon**2 + covariance**2

    steps = np.empty(len(grid), STEP)
    steps["v_hat"] = moments.v_hat
    steps["a"] = vol_per_z
    steps["e"] = vol_per_epsilon
    steps["p"] = spot_per_z
    steps["beta"] = spot_per_epsilon
    steps["gamma_squared"] = np.maximum(1 - explained, 0)
    steps["m"] = covariance
    return MatchedSteps(moments.tables, steps)
