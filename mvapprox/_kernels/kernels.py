"""Kernels: the fractional one, general completely monotone ones, and sums of exponentials.

Each is a mixture G(t) = ∫ exp(-xt) μ(dx). The paper's method replaces the measure μ by point
masses, the weights, at finitely many x, the nodes. The result is called a rule.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._base.records import public, store
from mvapprox._runtime.threads import one_blas_thread

from .density import Density, DensityFunction
from .provenance import Panels, Purpose
from .ranges import MAX_NODE, check_hurst

# Terms evaluated at once. More would leave the cache, and fewer would cost more Python calls.
_TERMS_IN_A_BLOCK = 2**15

# A notebook shows this many nodes at each end of a long rule.
_ROWS_AT_EACH_END = 10

# Prices at the maturity T depend on the kernel's Laplace transform near s = this / T. It is where
# the tuning of `rules.pricing` centres a single node's points, exp(1.12).
_LAPLACE_POINT = 3.0

# How much the transform's relative error may exceed that at the rule's own maturity. In rough
# Heston with the paper's parameters, this much moves the smile by about 0.1 volatility points.
# Less would warn of the ripple in the error of a sound rule with four nodes.
_MOST_EXTRA_ERROR = 0.03

# The search for a rule's shortest maturity halves its horizon this often, to 1e-12 of it.
_HALVINGS = 40


def c_H(H: float) -> float:
    """The constant of the Laplace representation G(t) = c_H ∫ exp(-xt) x^(-H-1/2) dx."""
    if H >= 0.5:
        return 0.0  # the kernel is constant, and all of its mass is at x = 0
    return 1 / (math.gamma(0.5 + H) * math.gamma(0.5 - H))


def fractional_norm(H: float, T: float) -> float:
    """The L2 norm of the fractional kernel on [0, T]."""
    return T**H / (math.sqrt(2 * H) * math.gamma(H + 0.5))


def decay_integral(x: ArrayLike, t: ArrayLike) -> Array:
    """∫ exp(-xs) ds over [0, t], accurate from x = 0 to the largest node. x and t broadcast."""
    with np.errstate(over="ignore"):
        z = np.multiply(x, t)

    # Both are (1 - exp(-xt)) / x. The first holds at x = 0, and the second where xt overflows.
    for_small_z = t * special.exprel(-z)
    for_large_z = -np.expm1(-z) / np.maximum(x, 1e-300)
    return np.where(z < 1, for_small_z, for_large_z)


def _decay(x: Array, t: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-x * t)


def _decay_transform(x: Array, s: Array) -> Array:
    """The Laplace transform of exp(-xt)."""
    return 1 / (x + s)


@one_blas_thread
def _sum_over_nodes(
    term: Callable[[Array, Array], Array], nodes: Array, weights: Array, t: Array
) -> Array:
    """Σ weights[i] term(nodes[i], t), in the shape of t."""
    times = np.ravel(t)
    sums = np.empty(times.shape)
    times_in_a_block = max(1, _TERMS_IN_A_BLOCK // len(nodes))

    for start in range(0, len(times), times_in_a_block):
        block = slice(start, start + times_in_a_block)
        sums[block] = term(nodes, times[block, None]) @ weights
    return sums.reshape(np.shape(t))


class NearZero(NamedTuple):
    """For t below `time`, a kernel is a multiple of t^(h - 1/2)."""

    time: float
    h: float


class Kernel(ABC):
    """A function G on t >= 0. Its private methods take checked arrays, and keep their shape."""

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: ArrayLike) -> Array: ...
    def __call__(self, t: ArrayLike) -> float | Array:
        """The kernel's values.

        Parameters
        ----------
        t : array_like
            Finite times, not negative.

        Returns
        -------
        float or ndarray
            G(t), in the shape of t. A singular kernel is infinite at zero.
        """
        times = check.array("t", t, low=0)
        with np.errstate(divide="ignore"):
            return self._values(times)[()]

    @abstractmethod
    def _values(self, t: Array) -> Array:
        """G(t)."""

    @abstractmethod
    def _integral(self, t: Array) -> Array:
        """∫ G over [0, t]."""

    @abstractmethod
    def _laplace_transform(self, s: Array) -> Array:
        """∫ exp(-st) G(t) dt over [0, ∞), for s > 0."""

    @abstractmethod
    def _near_zero(self) -> NearZero:
        """How G behaves where a quadrature in log t does not reach."""

    def _hurst(self) -> float | None:
        """H, if this is the fractional kernel."""
        return None


@dataclass(frozen=True)
class PowerKernel(Kernel):
    """t^(H-1/2) / Γ(H+1/2) wherever it is integrable, -1/2 < H <= 1/2. H is not checked."""

    H: float

    def _values(self, t: Array) -> Array:
        return t ** (self.H - 0.5) / math.gamma(self.H + 0.5)

    def _integral(self, t: Array) -> Array:
        return t ** (self.H + 0.5) / math.gamma(self.H + 1.5)

    def _laplace_transform(self, s: Array) -> Array:
        return s ** (-self.H - 0.5)

    def _near_zero(self) -> NearZero:
        return NearZero(time=math.inf, h=self.H)

    def _hurst(self) -> float:
        return self.H


@public
@dataclass(frozen=True)
class FractionalKernel(PowerKernel):
    r"""The kernel :math:`G(t) = t^{H-1/2} / \Gamma(H+1/2)`. Call it with times t >= 0.

    Parameters
    ----------
    H : float
        The Hurst parameter, with 0 < H <= 1/2.

    Raises
    ------
    ValueError
        If H is out of range.

    Notes
    -----
    The paper's rules discretise its Laplace representation
    :math:`G(t) = c_H \int_0^\infty e^{-xt} x^{-H-1/2}\,dx`, in which
    :math:`1 / c_H = \Gamma(1/2+H)\,\Gamma(1/2-H)`.

    Examples
    --------
    >>> import mvapprox as mv
    >>> print(f"{mv.FractionalKernel(0.1)(0.5):.6f}")
    0.886056
    """

    def __post_init__(self) -> None:
        store(self, H=check_hurst(self.H))


@public
@dataclass(frozen=True)
class MonotoneKernel(Kernel):
    r"""The kernel :math:`G(t) = \int_0^\infty e^{-xt} w(x)\,dx`. Call it with times t >= 0.

    Parameters
    ----------
    density : callable
        The non-negative w on x > 0, for arrays or for scalars. It may have jumps and integrable
        poles.
    gamma : float
        The density is :math:`O(x^{-\gamma})` at zero; gamma < 1.
    delta : float
        The density is :math:`O(x^{-\delta})` at infinity; 1/2 < delta < 3/2.

    Raises
    ------
    ValueError
        If gamma or delta is out of range, or the density is negative, zero everywhere, not
        integrable at zero, or decays no faster than :math:`x^{-1/2}`.

    Notes
    -----
    These are the completely monotone kernels of Definition 2.10. The density is sampled on
    [1e-100, 1e100] and continued beyond as a power. A peak narrower than about 1% of its position
    can be missed.

    Examples
    --------
    >>> import mvapprox as mv
    >>> import numpy as np
    >>> G = mv.MonotoneKernel(lambda x: np.exp(-x), gamma=0, delta=1.4)  # G(t) = 1 / (1 + t)
    >>> print(f"{G(3.0):.10f}")
    0.2500000000
    """

    density: DensityFunction
    gamma: float
    delta: float
    _measure: Density = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check.function("density", self.density)
        gamma = check.real("gamma", self.gamma, high=1, ends="()")
        delta = check.real("delta", self.delta, 0.5, 1.5, "()")
        store(self, gamma=gamma, delta=delta, _measure=Density(self.density))

    def __getstate__(self) -> dict[str, object]:
        return {"density": self.density, "gamma": self.gamma, "delta": self.delta}

    def __setstate__(self, state: dict[str, object]) -> None:
        store(self, **state)
        self.__post_init__()  # the measure is derived, so it is built again

    def _values(self, t: Array) -> Array:
        mu = self._measure
        return _sum_over_nodes(_decay, mu.nodes, mu.masses, t) + mu.tail(t)

    def _integral(self, t: Array) -> Array:
        mu = self._measure
        return _sum_over_nodes(decay_integral, mu.nodes, mu.masses, t) + mu.tail_integral(t)

    def _laplace_transform(self, s: Array) -> Array:
        # The tail beyond x = 1e100 has a share below √(s / 1e100), and is left out.
        mu = self._measure
        return _sum_over_nodes(_decay_transform, mu.nodes, mu.masses, s)

    def _near_zero(self) -> NearZero:
        # A density x^-d gives G ~ t^(d-1) if d < 1. With a steeper one, G is bounded.
        return NearZero(time=1e-100, h=min(self._measure.decay, 1.0) - 0.5)


@public
@dataclass(frozen=True, init=False, eq=False, repr=False)
class ExponentialSum(Kernel):
    r"""A rule: the kernel :math:`\hat G(t) = \sum_i w_i e^{-x_i t}`. Call it with times t >= 0.

    Parameters
    ----------
    nodes : array_like, shape (N,)
        The rates x, in [0, 1e300] and in any order.
    weights : array_like, shape (N,)
        The weights w, finite and of either sign.

    Attributes
    ----------
    nodes, weights : ndarray, shape (N,)
        Read-only copies, sorted by node. ``len(rule)`` is N, and a notebook shows them as a table.

    Raises
    ------
    ValueError
        If a node or a weight is out of range, or their numbers differ.

    Notes
    -----
    Each node gives one Ornstein-Uhlenbeck factor of the Markovian approximation (Proposition 1.1).

    A rule from this library remembers its H and its maturities, also through pickling and
    ``dataclasses.replace``, and warns if it is used far from them.
    ``ExponentialSum(rule.nodes, rule.weights)`` is an equal rule that never warns. Build one
    that way if you change the nodes, as ``replace`` also keeps ``m``, ``n``, ``xi_0`` and ``xi_n``.

    Examples
    --------
    >>> import mvapprox as mv
    >>> rule = mv.ExponentialSum([2.0, 0.0], [3.0, 1.0])
    >>> rule.nodes, len(rule), float(rule(0))
    (array([0., 2.]), 2, 4.0)
    """

    nodes: Array
    weights: Array
    _purpose: Purpose | None = field(default=None, compare=False, kw_only=True)
    _panels: Panels | None = field(default=None, compare=False, kw_only=True)

    # The private arguments are how `dataclasses.replace` passes those fields on.
    def __init__(
        self,
        nodes: ArrayLike,
        weights: ArrayLike,
        *,
        _purpose: Purpose | None = None,
        _panels: Panels | None = None,
    ) -> None:
        x = check.vector("nodes", nodes, 0, MAX_NODE)
        w = check.vector("weights", weights)
        if len(w) != len(x):
            check.refuse("the number of weights", len(w), f"the number of nodes, {len(x)}")

        order = np.argsort(x, kind="stable")
        store(self, nodes=x[order], weights=w[order], _purpose=_purpose, _panels=_panels)

    def __len__(self) -> int:
        return len(self.nodes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ExponentialSum)
            and np.array_equal(self.nodes, other.nodes)
            and np.array_equal(self.weights, other.weights)
        )

    def __hash__(self) -> int:
        return hash(len(self))  # quick for any size; a cache tells equal lengths apart by __eq__

    # As a kernel.

    def _values(self, t: Array) -> Array:
        return _sum_over_nodes(_decay, self.nodes, self.weights, t)

    def _integral(self, t: Array) -> Array:
        return _sum_over_nodes(decay_integral, self.nodes, self.weights, t)

    def _laplace_transform(self, s: Array) -> Array:
        return _sum_over_nodes(_decay_transform, self.nodes, self.weights, s)

    def _near_zero(self) -> NearZero:
        # Until then even the fastest term is constant to twelve digits.
        fastest = max(self.nodes[-1], 1e-100)
        return NearZero(time=1e-12 / fastest, h=0.5)

    # As a Gaussian rule. A type checker sees these four only on `GaussianRule`, below.

    def _layout(self) -> Panels:
        if self._panels is None:
            raise AttributeError("only the paper's Gaussian rules have m, n, xi_0 and xi_n")
        return self._panels

    if not TYPE_CHECKING:
        m = property(lambda self: self._layout().m)
        n = property(lambda self: self._layout().n)
        xi_0 = property(lambda self: self._layout().xi_0)
        xi_n = property(lambda self: self._layout().xi_n)

    # In a pickle. The state holds only numbers and arrays, so that it names no private class.
    # Its keys are those of releases 0.1.0 and 0.2.0, with "_shortest" and "_matched" added.

    def __getstate__(self) -> dict[str, object]:
        state: dict[str, object] = {"nodes": self.nodes, "weights": self.weights}
        if self._purpose is not None:
            state["_purpose"] = (self._purpose.longest, self._purpose.H)
            state["_shortest"] = self._purpose.shortest
            if self._purpose.matched is not None:
                state["_matched"] = self._purpose.matched
        if self._panels is not None:
            state |= self._panels._asdict()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        purpose = None
        if "_purpose" in state:
            longest, H = state["_purpose"]
            shortest = state.get("_shortest", _default_shortest(longest, H))
            purpose = Purpose(H, shortest, longest, state.get("_matched"))

        panels = None
        if "m" in state:
            panels = Panels(state["m"], state["n"], state["xi_0"], state["xi_n"])

        store(self, nodes=state["nodes"], weights=state["weights"])
        store(self, _purpose=purpose, _panels=panels)

    # On display.

    def _exact_repr(self) -> str:
        """Text from which eval gives an equal rule. A model's repr holds it."""
        return f"ExponentialSum(nodes={self.nodes.tolist()}, weights={self.weights.tolist()})"

    def __repr__(self) -> str:
        span = f"from {self.nodes[0]:.4g} to {self.nodes[-1]:.4g}"
        return f"<ExponentialSum: {len(self)} nodes {span}>"

    def _repr_html_(self) -> str:
        rows = [
            _html_row("td", str(i), f"{node:.6g}", f"{weight:.6g}")
            for i, (node, weight) in enumerate(zip(self.nodes, self.weights, strict=True))
        ]
        if len(rows) > 2 * _ROWS_AT_EACH_END:
            rows[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [_html_row("td", "…", "…", "…")]

        head = _html_row("th", "i", "node", "weight")
        body = "".join(rows)
        return f'<table class="dataframe"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(tag: str, *texts: str) -> str:
    style = "padding: 0.2em 0.8em; text-align: right"
    cells = "".join(f'<{tag} style="{style}">{text}</{tag}>' for text in texts)
    return f"<tr>{cells}</tr>"


# The return type of the rules that have panels. At run time it is `ExponentialSum` itself, since
# that is the class that released pickles name, and that users compare with.
if TYPE_CHECKING:

    class GaussianRule(ExponentialSum):
        m: int
        n: int
        xi_0: float
        xi_n: float

else:
    GaussianRule = ExponentialSum


def is_too_short(kernel: Kernel, rule: ExponentialSum, T: Array, own_T: float) -> NDArray[np.bool_]:
    """For each maturity T, shape (maturities,): is the rule much worse there than at `own_T`?

    How far below its own maturity a rule still serves depends on its fastest nodes, and so on
    its kind and size. We measure it by the relative error of the rule's Laplace transform, which
    costs one sum, and to which rough Heston's smile error is roughly proportional.
    """
    s = _LAPLACE_POINT / np.append(own_T, T)
    errors = np.abs(rule._laplace_transform(s) / kernel._laplace_transform(s) - 1)
    return errors[1:] > errors[0] + _MOST_EXTRA_ERROR


def _default_shortest(longest: float, H: float | None) -> float:
    """The shortest maturity of a rule that states only its horizon."""
    if H is None:
        return 0.0  # without its kernel, nothing can be said against it
    if longest == math.inf:
        return 1.0  # a rule without a horizon is in the paper's unit of time
    return longest


def _measured_shortest(kernel: Kernel, rule: ExponentialSum, T: float) -> float:
    """Halve T for as long as the rule serves. Zero if it always does."""
    maturities = T * 0.5 ** np.arange(_HALVINGS + 1)
    failures = np.flatnonzero(is_too_short(kernel, rule, maturities, T))
    return float(maturities[failures[0] - 1]) if len(failures) else 0.0


def built_for(
    rule: ExponentialSum,
    T: float | tuple[float, float],
    H: float | Kernel | None,
    matched: tuple[float, ...] | None = None,
) -> ExponentialSum:
    """Record on a new rule what it is for, and return it. Every rule function ends with this.

    T is the horizon, infinite if there is none, or (shortest, longest). H is the Hurst parameter,
    or the kernel that the rule approximates. `Purpose` describes `matched`.
    """
    hurst = H._hurst() if isinstance(H, Kernel) else H

    if isinstance(T, tuple):
        shortest, longest = T
    elif isinstance(H, Kernel) and hurst is None and math.isfinite(T):
        # The rule cannot keep this kernel, whose density may not pickle. So measure now.
        shortest = _measured_shortest(H, rule, T)
        longest = T
    else:
        shortest = _default_shortest(T, hurst)
        longest = T

    store(rule, _purpose=Purpose(hurst, float(shortest), float(longest), matched))
    return rule


def rescaled(H: float, nodes: Array, weights: Array, T: float) -> ExponentialSum:
    """Carry a rule from [0, 1] to [0, T], by G(t) = T^(H-1/2) G(t / T)."""
    rule = ExponentialSum(nodes / T, weights * T ** (H - 0.5))
    return built_for(rule, T, H)
