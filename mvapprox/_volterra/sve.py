"""Proposition 1.1, and the solver of stochastic Volterra equations that it gives.

**The proposition** (Bayer and Breneis, after Alfonsi and Kebaier). For a kernel
Ĝ(t) = Σᵢ wᵢ exp(-xᵢ t), the solution of

    X(t) = x₀ + ∫₀ᵗ Ĝ(t - s) (b(X) ds + σ(X) dW)

is X = x₀ + Σᵢ Yᵢ, where the Yᵢ start at zero and solve the ordinary SDE

    dYᵢ = -xᵢ Yᵢ dt + wᵢ (b(X) dt + σ(X) dW).

To see it, let Yᵢ be the integral above with the i-th term of Ĝ alone, and differentiate. We call Yᵢ
a component. In terms of the paper's factor Xⁱ it is wᵢ (Xⁱ - x₀ⁱ).

**The scheme.** With b and σ held constant over a step of length dt, that SDE has the exact solution

    Yᵢ ↦ decayᵢ Yᵢ + σ εᵢ + areaᵢ b,

whose decay, area and Gaussian ε come from `step`. We take σ at the step's start, as Itô's integral
requires. We take b at its end, which keeps a stiff drift stable. Summing over i then gives an
equation for the new X, which `implicit` solves.
"""

from collections.abc import Callable
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.ranges import check_horizon
from mvapprox._kernels.usage import check_use
from mvapprox._runtime import batches
from mvapprox._runtime.memory import check_memory
from mvapprox._runtime.progress import progress

from .coefficients import Diffusion, Drift
from .implicit import implicit_step
from .noise import Increments, Noise
from .step import Step, rule_step


def _run_scheme(
    drift: Drift,
    diffusion: Diffusion,
    step: Step,
    noise: Noise,
    increments: Increments | None,
    X: Array,
) -> None:
    """Fill X, of shape (paths, steps + 1, d), from the initial values in X[:, 0]."""
    paths, dates, d = X.shape
    x0 = X[0, 0]
    total_area = step.area.sum()
    Y = np.zeros((paths * d, len(step.decay)))  # a row for each coordinate of each path

    for k in progress(range(dates - 1)):
        t = (k + 0.5) * step.dt
        sigma = diffusion.finite(t, X[:, k])
        z = noise.normals(paths, sigma.shape[2])
        if increments is not None:
            increments.record(sigma, z)

        Y *= step.decay
        Y += noise.times(sigma, z)

        known = x0 + Y.sum(axis=1).reshape(paths, d)
        end = implicit_step(drift, t, known, total_area, guess=X[:, k].copy())
        Y += end.drift.reshape(-1, 1) * step.area
        X[:, k + 1] = end.x


def _floats_per_path(d: int, m: int, steps: int, components: int, with_increments: bool) -> int:
    """Roughly the memory that a path needs, at its peak."""
    result = (d + 2 * m * with_increments) * steps  # the increments are copied once
    matrices = 8 * d * max(d, m)  # σ, the Jacobian and their temporary copies
    factors = 4 * max(d, m) * components  # Y, the normals, and two products of them
    return result + matrices + factors


@overload
def solve_sve(
    drift: Callable[..., ArrayLike],
    diffusion: Callable[..., ArrayLike],
    x0: ArrayLike,
    T: float,
    *,
    rule: ExponentialSum,
    steps: int,
    paths: int,
    seed: batches.Seed = None,
    with_time: bool = False,
    return_increments: Literal[False] = False,
) -> Array: ...


@overload
def solve_sve(
    drift: Callable[..., ArrayLike],
    diffusion: Callable[..., ArrayLike],
    x0: ArrayLike,
    T: float,
    *,
    rule: ExponentialSum,
    steps: int,
    paths: int,
    seed: batches.Seed = None,
    with_time: bool = False,
    return_increments: Literal[True],
) -> tuple[Array, Array]: ...


def solve_sve(
    drift: Callable[..., ArrayLike],
    diffusion: Callable[..., ArrayLike],
    x0: ArrayLike,
    T: float,
    *,
    rule: ExponentialSum,
    steps: int,
    paths: int,
    seed: batches.Seed = None,
    with_time: bool = False,
    return_increments: bool = False,
) -> Array | tuple[Array, Array]:
    r"""Paths of a stochastic Volterra equation whose kernel is a sum of exponentials.

    .. math:: X_t = x_0 + \int_0^t \hat G(t-s)\,(b(X_s)\,ds + \sigma(X_s)\,dW_s)

    X has d coordinates, and W is m independent Brownian motions.

    Parameters
    ----------
    drift : callable
        b, as a function of all paths at once. For a number ``x0`` it maps the shape (paths,) to
        (paths,). For a vector it maps (paths, d) to (paths, d). It may instead return one constant
        for all paths: a number, or the shape (d,).
    diffusion : callable
        σ, called in the same way. For a number ``x0`` it returns the shape (paths,) or a number.
        For a vector it returns (paths, d, m) or (d, m), with any m ≥ 1. Either coefficient may
        return the number 0 in any dimension.
    x0 : float or array_like, shape (d,)
        The initial value.
    T : float
        The horizon, from 1e-50 to 1e50.
    rule : ExponentialSum
        The kernel Ĝ, with at most 2,500 nodes.
    steps : int
        The number of equal time steps, at most 100,000. See the notes for their bias.
    paths : int
        The number of independent paths.
    seed : int, SeedSequence or Generator, optional
        One seed gives one result. The default gives new paths at each call.
    with_time : bool, default False
        If true, the coefficients are functions of (t, x), and get the time at each step's middle.
    return_increments : bool, default False
        If true, also return the increments of the W that drove X. For a seed, X stays as it is.

    Returns
    -------
    X : ndarray, shape (paths, steps + 1) or (paths, steps + 1, d)
        X at the times 0, T / steps, ..., T. The last axis is there if ``x0`` is a vector.
    dW : ndarray, shape (paths, steps) or (paths, steps, m)
        Only with ``return_increments``. ``dW[:, j]`` acts between ``X[:, j]`` and ``X[:, j + 1]``.

    Raises
    ------
    ValueError
        If an argument is out of range, or the arrays would take over half of the memory. Also if a
        coefficient has the wrong shape or is not finite on a path, or if the drift grows so fast
        that a step has no stable solution.

    Warns
    -----
    RuntimeWarning
        If ``rule`` was built for another horizon.

    Notes
    -----
    Proposition 1.1 turns the equation into an ordinary SDE for one factor per node. We hold the
    coefficients constant over each step, and the factors then move exactly. So nodes of any size
    are stable, and with constant coefficients the law on the grid is exact. The diffusion is taken
    at the step's start. The drift is taken at its end, by Newton's method, so a stiff drift is
    stable too.

    **The time step's bias** is not estimated, and is large at small H. Take the Ornstein-Uhlenbeck
    equation, b(x) = -λx and σ = 1, at T = 1. The table shows by how much the variance of X(T) is
    too low. It compares the scheme's exact variance under ``rules.learned(H, 300)`` with the
    fractional equation's Mittag-Leffler series, so it has no sampling error.

    ===  =  ========  =========  ======================
    H    λ  52 steps  208 steps  extrapolated from both
    ===  =  ========  =========  ======================
    0.1  1  8.3%      3.2%       0.6%
    0.1  2  17.0%     7.0%       2.1%
    0.3  1  1.8%      0.5%       0.0%
    0.3  2  3.8%      1.0%       0.1%
    ===  =  ========  =========  ======================

    The bias falls like ``steps**-p``, where p approaches min(1, 3H + 1/2) from below. At H = 0.1
    and λ = 1 it is 0.68 between 52 and 104 steps, and 0.74 between 416 and 832. So the change
    from doubling the steps understates the error: there it is under 40% of the coarser result's.
    Instead, compute your statistic with n and with 4n steps, and extrapolate::

        p = min(1, 3 * H + 0.5)
        best = fine + (fine - coarse) / (4**p - 1)

    Use enough paths that ``fine - coarse`` is well above its standard error. We measured this
    order for a linear drift and a constant diffusion. For another equation, extrapolate from 4n
    and 16n steps too, and see that the result has settled. The mean of a linear equation has p = 1.

    References
    ----------
    C. Bayer and S. Breneis, "Markovian approximations of stochastic Volterra equations with the
    fractional kernel", arXiv:2108.05048, Proposition 1.1.

    Examples
    --------
    A rough Ornstein-Uhlenbeck process. Its exact variance at T = 1 is 1.378.

    >>> import mvapprox as mv
    >>> options = {"rule": mv.approximate(0.1, tol=1e-2), "paths": 20_000, "seed": 1}
    >>> X = mv.solve_sve(lambda x: -x, lambda x: 1.0, x0=0.0, T=1.0, steps=52, **options)
    >>> print(X.shape, f"{X[:, -1].var():.1f}")
    (20000, 53) 1.3

    Two coordinates, driven by one Brownian motion:

    >>> X = mv.solve_sve(lambda x: -x, lambda x: [[1.0], [0.5]], [0, 0], 1.0, steps=4, **options)
    >>> X.shape
    (20000, 5, 2)

    A spot whose volatility is 0.2 exp(X), with the correlation -0.6:

    >>> import numpy as np
    >>> X, dW = mv.solve_sve(
    ...     lambda x: -x, lambda x: 0.3, 0.0, 1.0, steps=52, return_increments=True, **options
    ... )
    >>> dB = np.random.default_rng(2).normal(0, 52**-0.5, dW.shape)
    >>> vol = 0.2 * np.exp(X[:, :-1])
    >>> spot = np.exp(np.sum(vol * (-0.6 * dW + 0.8 * dB) - vol**2 / 2 / 52, axis=1))
    >>> print(f"{spot.mean():.2f}")
    1.00
    """
    start = check.vector("x0", x0)
    x0_shape = np.shape(x0)
    d = len(start)

    with_time = check.flag("with_time", with_time)
    with_increments = check.flag("return_increments", return_increments)
    b = Drift(drift, x0_shape, with_time)
    sigma = Diffusion(diffusion, x0_shape, with_time)

    T = check_horizon(T)
    steps, paths = batches.check_sizes(steps, paths)
    step = rule_step(check_use(rule, T), T, steps)
    components = len(step.decay)
    check_memory(paths, _floats_per_path(d, d, steps, components, with_increments), steps)
    noise = Noise(step, seed)
    increments = Increments(step, noise) if with_increments else None

    X = np.empty((paths, steps + 1, d))
    X[:, 0] = start
    with np.errstate(all="ignore"):  # what is not finite is refused, with its t and x
        first_t = step.dt / 2
        b.check_axes(first_t, X[:, 0])
        sigma.check_axes(first_t, X[:, 0])

        # Only the diffusion's value shows how many Brownian motions there are.
        m = sigma(first_t, X[:, 0]).shape[2]
        if m > d:
            check_memory(paths, _floats_per_path(d, m, steps, components, with_increments), steps)

        _run_scheme(b, sigma, step, noise, increments, X)

    X = X.reshape(paths, steps + 1, *x0_shape)
    if increments is None:
        return X
    dW = increments.of_all_steps()
    return X, dW if x0_shape else dW[..., 0]
