"""Rough Heston paths by an inverse Gaussian scheme.

This file runs the scheme. `schedule` computes the coefficients, and `path_loops` takes the steps.
The book's chapter "Rough Heston paths" builds the same scheme in NumPy, with the same symbols, and
measures its bias.

The step
--------
Let the kernel be Σ wᵢ exp(-xᵢt). By Proposition 1.1, V = v0 + Σ wᵢYⁱ, with factors Yⁱ that decay
at the rates xᵢ. Over a step of length Δ, let U = ∫ V dt and Z = ∫ √V dB. With one more standard
normal n, the spot moves by

    Δ log S = -U/2 + ρZ + √((1 - ρ²) U) n.

Every factor receives the same *input* I = θΔ - λU + νZ. The scheme's one approximation is to
spread I evenly over the step. With eᵢ, the mean of exp(-xᵢt) over a step, that gives

    Yⁱ ← exp(-xᵢΔ) Yⁱ + eᵢ I,
    U = Δ (v0 + Σ wᵢeᵢYⁱ) + c I,      c = Σ wᵢ (1 - eᵢ) / xᵢ.

As I holds U itself, we solve for U, and find

    U = α + κ₀Z,      α = Δ (v0 + Σ wᵢeᵢYⁱ + cθ) / (1 + cλ),      κ₀ = cν / (1 + cλ).

Z is a Brownian motion run for the time U. So U is the time at which a Brownian motion first hits
a line. It is inverse Gaussian with the mean α, and never negative.

The idea is that of Abi Jaber and Attal (arXiv:2504.19885). They put the input at the start of the
step, which is of first order. Spreading it gains accuracy.

The draw
--------
The usual draw, of Michael, Schucany and Haas (1976), chooses between two roots at random. A small
bump of the model then makes some paths jump. Ours is continuous. Let y = Z / √U, so that √U is the
positive root of U = α + κy√U. With s = 2√α / κ, the density of y is

    φ(y) (1 - y / √(y² + s²)) = E[2 φ(y) Φ(-Ry / s)],

where R is the length of two standard normals. So given R, y has Azzalini's skew-normal law. With
two more standard normals z and z', that is the law of

    y = (s z - R |z'|) / √(s² + R²).

The guard
---------
With a smooth kernel and a small variance, a low Z can leave the next α below zero. A slope κ
above κ₀ leaves the means of U and Z as they are, and shortens the lower tail of Z. So on such a
path the step raises κ, at most to the value of `schedule`. An α that is negative all the
same is replaced by zero, while the factors keep their values. We call max(-α, 0) the *deficit*.

A forward variance curve
------------------------
The form V = ξ + G ∗ (-λ(V - ξ) dt + ν√V dB) is the same, with ξ for v0 and λξ for θ. Where ξ falls
steeply, many paths have a deficit, and replacing their α by zero would raise the mean of V above
ξ. So each step's α is scaled down, by one number for all paths, which pilot runs find. That keeps
the mean but not the law, so a large correction gives a warning. Any fall starts the pilot runs,
which add about 60% to the paths. On a curve that never falls the model's own variance is never
negative, so the deficits come from the time step alone. They are largest where a step is about as
long as a fast node's memory, and there the choice of steps allows for them.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.options.bias_law import Features
from mvapprox._finance.options.path_request import PathRequest
from mvapprox._finance.options.paths import Origin, Paths
from mvapprox._finance.options.steps import WANTED_BIAS, scheme_for
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._kernels.kernels import ExponentialSum

from .parameters import Parameters
from .pilot import fill_batch, mean_deficits, with_mean_kept
from .schedule import check_steps, mean_integrals, schedule
from .step_bias import CUT_LAW, STEP_LAW, cut_features, near_loss_of_mean, step_features

if TYPE_CHECKING:  # numba is slow to load
    from .path_loops import Schedule

# A curve has fallen if one step's mean is below the last one's by more than this share.
_ROUNDING_OF_CURVE = 1e-8

# A run of this size measures the deficits of a grid. Its seed is fixed, so that the grid depends
# on the model alone.
_PATHS_TO_JUDGE_A_GRID = 2000

# With `steps` nothing is promised, so only a cut of this share of the variance gives a warning.
_LARGEST_SILENT_CUT = 0.02
# A bump of the curve gives one if it changes the deficits by this share of its own size.
_LARGEST_SILENT_SHARE_OF_BUMP = 0.02


def _judged_deficits(plan: "Schedule") -> Array:
    return mean_deficits(plan, _PATHS_TO_JUDGE_A_GRID, SeedSequence(0))


@dataclass(frozen=True)
class InverseGaussianScheme:
    """The scheme on one grid."""

    model: Parameters
    rule: ExponentialSum | None
    origin: Origin | None  # of the paths that these are to be like
    grid: TimeGrid
    variances: Array  # each step's E ∫V dt
    plan: "Schedule"

    @classmethod
    def on_grid(
        cls,
        model: Parameters,
        rule: ExponentialSum | None,
        origin: Origin | None,
        grid: TimeGrid,
        variances: Array,
    ) -> Self:
        return cls(model, rule, origin, grid, variances, schedule(model, rule, grid))

    def _falls(self, integrals: Array) -> bool:
        levels = integrals / np.diff(self.grid.times)
        return bool(np.any(np.diff(levels) < -_ROUNDING_OF_CURVE * levels[1:]))

    @property
    def _base_curve(self) -> Array:
        """The curve's integrals in the paths that these are to be like, or else its own."""
        if self.origin is None or self.origin.curve is None:
            return self.plan.baseline
        return self.origin.curve

    @property
    def keeps_mean(self) -> bool:
        """Whether α is scaled. A bump must not switch that, or the paths would jump."""
        return self._falls(self._base_curve)

    def features(self) -> Features:
        deficits = np.zeros(len(self.grid))
        if not self.keeps_mean:
            deficits = _judged_deficits(self.plan)
        return step_features(self.model, self.rule, self.grid, self.plan, self.variances, deficits)

    @property
    def bias(self) -> Array:
        of_step = STEP_LAW.cautious(self.features()) * self.grid.volatilities(self.variances)
        return np.maximum(of_step, near_loss_of_mean(self.plan))

    def paths(self, request: PathRequest) -> Paths:
        """Simulate on all cores."""
        draw = request.draw
        plan = self.plan
        check_steps(self.model, draw.steps, plan)

        if self._falls(plan.baseline) and not np.array_equal(plan.baseline, self._base_curve):
            self._warn_of_bump_beyond_reach()
        if self.keeps_mean:
            plan, deficits = with_mean_kept(plan, draw.paths, draw.seed)
            self._warn_of_large_cut(deficits, is_promised=draw.steps is None)

        return request.fill(partial(fill_batch, plan), self.grid, self._base_curve)

    def _warn_of_bump_beyond_reach(self) -> None:
        """A bump can move the prices little, and still add deficits as large as itself."""
        unbumped = self.plan._replace(
            baseline=self._base_curve, drift=self.model.lam * self._base_curve
        )
        added = self.grid.up_to_dates(_judged_deficits(self.plan) - _judged_deficits(unbumped))
        bump = self.grid.up_to_dates(np.abs(self.plan.baseline - self._base_curve))

        share = np.max(np.abs(added[bump > 0]) / bump[bump > 0])
        if share > _LARGEST_SILENT_SHARE_OF_BUMP:
            check.warn(
                "the bumped xi falls faster than the variance can, so a difference from the paths "
                f"of like can be off by about {share:.0%}. Raise the curve from some time on, or "
                "lower it up to some time, and subtract two such results to get a bucket"
            )

    def _warn_of_large_cut(self, deficits: Array, is_promised: bool) -> None:
        features = cut_features(self.grid, self.plan.baseline, deficits)
        cuts = features.factors["cut"]
        vols = self.grid.volatilities(self.variances)
        if is_promised:
            too_large = CUT_LAW.cautious(features) * vols > WANTED_BIAS
        else:
            too_large = cuts > _LARGEST_SILENT_CUT
        if not too_large.any():
            return

        dates = self.grid.dates
        worst = np.argmax(cuts)
        first, last = dates[too_large][[0, -1]]
        expiries = f"at t={first:.4g}" if first == last else f"from t={first:.4g} to {last:.4g}"
        points = 100 * np.max(CUT_LAW.typical(features) * vols)
        check.warn(
            f"xi falls faster than the variance can, so {cuts[worst]:.2%} of it up to "
            f"t={dates[worst]:.4g} was cut from other paths to keep the mean. For options that "
            f"expire {expiries}, these paths can differ from smile() by about {points:.2g} "
            "volatility points: smooth the curve, or lower nu"
        )


def stored_paths(model: Parameters, request: PathRequest) -> Paths:
    """The paths of `RoughHeston.simulate`."""
    variances = partial(mean_integrals, model, request.rule)
    scheme_on = partial(InverseGaussianScheme.on_grid, model, request.rule, request.draw.origin)
    return scheme_for(request.draw, variances, scheme_on).paths(request)
