"""The public model, which checks its arguments and hands them to a solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._base.records import public
from mvapprox._finance.model import Accuracy, ParameterRange, PriceRequest
from mvapprox._finance.options.curve import Level, check_xi, level_at
from mvapprox._finance.options.path_request import PathRequest
from mvapprox._finance.options.paths import Paths
from mvapprox._finance.options.prices import Prices, Sensitivities
from mvapprox._finance.options.quoted import QuotedOptions
from mvapprox._finance.rough import RoughModel, as_from_markovian
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.ranges import MATURITIES, check_maturity
from mvapprox._kernels.usage import warn_of_misuse
from mvapprox.rules import pricing

from .characteristic import converged_log_phi
from .estimates import Estimates
from .inversion import invert, refine_all
from .mean import mean_variance
from .objective import HestonObjective
from .parameters import (
    LARGEST_LAM,
    LARGEST_NU,
    LARGEST_THETA,
    LARGEST_VARIANCE,
    Parameters,
    curve_of,
)
from .paths import stored_paths
from .resolvent import Resolvent
from .riccati import Riccati
from .sensitivities import EstimatesWithDerivatives

_LARGEST_USEFUL_ERROR = 1e-4  # a price or volatility that errs by more, and misses tol, is NaN
_, _LONGEST_TIME = MATURITIES

# What one call of `characteristic_function` accepts. They bound its work and its mesh's depth.
_MOST_FREQUENCIES = 10**6
_HIGHEST_FREQUENCY = 1e8


@public
@dataclass(frozen=True, kw_only=True, repr=False)
class RoughHeston(RoughModel, Parameters):
    r"""The rough Heston model, in which W and B have the correlation ρ.

    .. math::

        dS = S\sqrt V\,dW,

        V = v_0 + G * ((\theta - \lambda V)\,dt + \nu\sqrt V\,dB)

    G is the fractional kernel. `markovian` gives an approximation with a few factors, and each
    method also takes any other rule in place of G. Maturities run from 1e-10 to 1,000 years.

    Parameters
    ----------
    H : float
        The Hurst index, in (-1/2, 1/2]. At 1/2 this is the classical Heston model.
    lam : float
        The rate of mean reversion, in [0, 1000].
    rho : float
        The correlation of the spot with its variance, in [-1, 1].
    nu : float
        The volatility of variance, in [0, 100].
    v0 : float
        The initial variance, in [0, 100]. It is required unless ``xi`` is given.
    theta : float or callable
        A number in [0, 100000], or a non-negative function of time, which may jump. It is required
        unless ``xi`` is given. The drift is theta - lam V; see `from_heston` for the convention
        kappa (theta - V).
    xi : float, ForwardVariance or callable, optional
        The mean of V, in place of ``v0`` and ``theta``. See `from_forward_variance`.
    rule : ExponentialSum, optional
        The kernel that takes the place of G in every method. `markovian` sets it.

    Raises
    ------
    ValueError
        If a parameter is missing or out of range, if ``v0`` and ``theta`` are both 0, or if ``xi``
        is given with either of them.

    Notes
    -----
    **Smiles and prices.** The characteristic function follows from a Riccati-Volterra equation (El
    Euch and Rosenbaum, 2019). We solve it by collocation at Radau points, on a mesh graded towards
    t = 0 (Brunner, 2004). `smile` and `price` invert it by the Fourier integral of Lewis (2001).
    Far in a wing, the line of integration moves towards the saddle point, as in Lord and Kahl
    (2007). The mesh and the quadrature are refined until the estimated error of each implied
    volatility is below ``tol``.

    **The time step.** `simulate` draws each step's integrated variance from an inverse Gaussian
    law, so it is never negative. The idea is that of Abi Jaber and Attal (2025). They let a step's
    drift and noise act on the variance at its start, and we spread them evenly over it. That leaves
    a bias, which no standard error shows.

    The book's chapter "Rough Heston paths" measures the bias against the Fourier smile, for the
    model of the example, at T = 1 and log-strikes from -0.5 to 0.3. With 2 steps, its largest size
    in implied volatility is about 0.001. With 32 steps, five million paths show none beyond three
    standard errors, each of which is at most 0.0002. With ``dates`` in place of ``steps``,
    `simulate` chooses steps that keep the bias below 0.001.

    References
    ----------
    El Euch and Rosenbaum (2019), "The characteristic function of rough Heston models".

    Abi Jaber and Attal (2025), "Simulating integrated Volterra square-root processes and Volterra
    Heston models via Inverse Gaussian", arXiv:2504.19885.

    Brunner (2004), "Collocation Methods for Volterra Integral and Related Functional Differential
    Equations".

    Lewis (2001), "A simple option formula for general jump-diffusion and other exponential Lévy
    processes".

    Lord and Kahl (2007), "Optimal Fourier inversion in semi-analytical option pricing".

    Examples
    --------
    >>> import mvapprox as mv
    >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
    >>> model.smile([-0.2, 0.0, 0.2], T=1).implied_vols.round(6)
    array([0.199886, 0.142578, 0.111038])

    A model is immutable. To change a parameter, make a new one:

    >>> import dataclasses
    >>> dataclasses.replace(model, nu=0.5)
    RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.5, v0=0.02, theta=0.02)
    """

    rule: ExponentialSum | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_own_rule()

    @dataclass(frozen=True)
    class _Scaled:
        """factor × function(t). Being nested, it pickles under the model's public name."""

        factor: float
        function: Callable[[ArrayLike], ArrayLike]

        def __call__(self, t: ArrayLike) -> Array:
            return self.factor * np.asanyarray(self.function(t))

    @classmethod
    def from_heston(
        cls,
        *,
        H: float,
        kappa: float,
        theta: Level,
        sigma: float,
        rho: float,
        v0: float,
    ) -> Self:
        """The model with drift kappa (theta - V) and diffusion sigma √V, as QuantLib has it.

        Parameters
        ----------
        H : float
            The Hurst index, in (-1/2, 1/2].
        kappa : float
            The rate of mean reversion, in [0, 1000].
        theta : float or callable
            The long-run variance: a number in [0, 100], or a non-negative function of time.
        sigma : float
            The volatility of variance, in [0, 100].
        rho : float
            The correlation of the spot with its variance, in [-1, 1].
        v0 : float
            The initial variance, in [0, 100].

        Returns
        -------
        RoughHeston
            Its ``lam`` is kappa, its ``nu`` is sigma, and its ``theta`` is kappa × theta.

        Raises
        ------
        ValueError
            If a parameter is out of range, or ``v0`` and kappa × theta are both 0.

        Notes
        -----
        El Euch and Rosenbaum (2019) write the diffusion as kappa ν √V. For their ν, pass
        ``sigma=kappa * nu``.

        Examples
        --------
        >>> import mvapprox as mv
        >>> mv.RoughHeston.from_heston(H=0.1, kappa=2, theta=0.04, sigma=0.4, rho=-0.7, v0=0.03)
        RoughHeston(H=0.1, lam=2.0, rho=-0.7, nu=0.4, v0=0.03, theta=0.08)
        """
        kappa = check.real("kappa", kappa, 0, LARGEST_LAM)
        sigma = check.real("sigma", sigma, 0, LARGEST_NU)

        kappa_theta: Level
        if callable(theta):
            kappa_theta = cls._Scaled(kappa, theta)
        else:
            kappa_theta = kappa * check.real("theta", theta, 0, LARGEST_VARIANCE)
        return cls(H=H, lam=kappa, rho=rho, nu=sigma, v0=v0, theta=kappa_theta)

    @classmethod
    def from_forward_variance(
        cls, *, H: float, nu: float, rho: float, xi: Level, lam: float = 0.0
    ) -> Self:
        r"""The model whose mean variance is the curve xi.

        .. math:: V = \xi + G * (-\lambda (V - \xi)\,dt + \nu\sqrt V\,dB)

        Parameters
        ----------
        H : float
            The Hurst index, in (-1/2, 1/2].
        nu : float
            The volatility of variance, in [0, 100].
        rho : float
            The correlation of the spot with its variance, in [-1, 1].
        xi : float, ForwardVariance or callable
            The mean of V: a number in (0, 100], a curve, or any non-negative function of time.
        lam : float, default 0
            The rate at which V reverts to the curve, in [0, 1000].

        Returns
        -------
        RoughHeston
            Its ``v0`` and ``theta`` are None.

        Raises
        ------
        ValueError
            If a parameter is out of range.

        Notes
        -----
        The curve may fall. If it falls faster than the variance can, prices follow the same
        formula. `simulate` then keeps xi as the mean, and warns that its prices may differ.

        Examples
        --------
        >>> import mvapprox as mv
        >>> xi = mv.ForwardVariance([0.5, 1.0], [0.09, 0.04])
        >>> model = mv.RoughHeston.from_forward_variance(H=0.1, nu=0.3, rho=-0.7, xi=xi)
        >>> model.smile(0.0, T=1).implied_vols.round(2)
        array([0.22])
        """
        return cls(H=H, lam=lam, rho=rho, nu=nu, xi=check_xi(xi))

    def forward_variance(self, t: ArrayLike) -> Any:
        r"""The mean of the variance V at the times t.

        Parameters
        ----------
        t : array_like
            Times in years, from 0 to 1,000, in any shape and order.

        Returns
        -------
        float or ndarray
            The mean of V, in the shape of ``t``.

        Raises
        ------
        ValueError
            If a time is out of range, or a function given as ``theta`` or ``xi`` is negative.

        Warns
        -----
        RuntimeWarning
            If the model's ``rule`` was built for another H.

        Notes
        -----
        Taking means in the model's equation gives :math:`m = v_0 + G * (\theta - \lambda m)`,
        which is linear and is solved by its resolvent. A model with ``xi`` returns that curve.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> model.forward_variance([0, 1]).round(4)
        array([0.02  , 0.0325])
        """
        times = check.array("t", t, 0, _LONGEST_TIME)
        name, curve = curve_of(self)
        if self.v0 is None:
            return level_at(name, curve, times)[()]

        if self.rule is not None and self.rule._purpose is not None:
            warn_of_misuse(self._changed_hurst(self.rule._purpose))
        resolvent = Resolvent(self.H, self.lam, self.rule)
        return mean_variance(resolvent, self.v0, curve, times)[()]

    def characteristic_function(
        self, u: ArrayLike, T: float, *, rule: ExponentialSum | None = None
    ) -> Any:
        r"""The characteristic function of the log-return, :math:`\mathbb E\,(S_T/S_0)^{iu}`.

        Parameters
        ----------
        u : array_like
            At most a million real or complex numbers, each up to 1e8 in size, in any shape.
        T : float
            The maturity in years, from 1e-10 to 1,000.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.

        Returns
        -------
        complex or ndarray
            In the shape of ``u``.

        Raises
        ------
        ValueError
            If an argument is out of range, or the moment of the order -Im u is infinite or too
            close to exploding.

        Warns
        -----
        RuntimeWarning
            If ``rule`` was built for another H or T.

        Notes
        -----
        The formula is that of El Euch and Rosenbaum (2019). The mesh of its Riccati-Volterra
        equation is refined until two meshes agree on the logarithm to about ten digits. On the
        finest mesh, seven are accepted.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> print(f"{model.characteristic_function(2.0, T=1):.6f}")
        0.943300-0.012534j
        """
        frequencies = check.array("u", u, dtype=complex)
        check.integer("the number of u", frequencies.size, _MOST_FREQUENCIES)
        check.array("the size of u", np.abs(frequencies), 0, _HIGHEST_FREQUENCY)
        T = check_maturity(T)

        riccati = Riccati(self, np.array([T]), self._checked_rule(rule, T))
        log_phi = converged_log_phi(riccati, 1j * frequencies.ravel())
        return np.exp(log_phi).reshape(frequencies.shape)[()]

    # What `Model` needs.

    _accuracy = Accuracy(
        default_tol=1e-8,
        smallest_tol=1e-12,
        no_price="NaN, as the Fourier integral does not converge",
    )

    def _markovian(self, N: int, T: float | tuple[float, float]) -> Self:
        return replace(self, rule=as_from_markovian(pricing(self.H, N, T)))

    def _out_of_the_money(self, k: Array, T: Array, request: PriceRequest) -> Prices:
        assert request.tol is not None
        return self._prices(invert(self, request.rule, k, T, request.tol), request)

    def _sensitivities(self, k: Array, T: Array, request: PriceRequest) -> Sensitivities:
        assert request.tol is not None
        estimates = EstimatesWithDerivatives(k, T, request.tol)
        refine_all(estimates, self, request.rule)
        with np.errstate(all="ignore"):  # a derivative without a volatility is NaN
            return estimates.sensitivities(self._prices(estimates, request))

    def _prices(self, estimates: Estimates, request: PriceRequest) -> Prices:
        """With NaN for what is too uncertain to be of use."""
        assert request.tol is not None
        k = estimates.k
        T = estimates.T
        largest_error = max(request.tol, _LARGEST_USEFUL_ERROR)

        # A price's error is judged against √(strike × forward), its natural size.
        no_price = ~(estimates.price_errors < largest_error * np.exp(k / 2))
        if len(k) and no_price.all():
            with_rule = "" if request.rule is None else f" with rule={request.rule}"
            raise ValueError(
                f"the Fourier integral does not converge at T={T.min():g} for {self}{with_rule}: "
                "it needs some variance, a moderate nu, and a rule close to a positive kernel"
            )

        vol_errors = estimates.errors / np.sqrt(T)
        return Prices(
            prices=np.where(no_price, np.nan, estimates.prices),
            price_errors=estimates.price_errors,
            vols=np.where(vol_errors > largest_error, np.nan, estimates.vols / np.sqrt(T)),
            vol_errors=vol_errors,
        )

    def _paths(self, request: PathRequest) -> Paths:
        return stored_paths(self, request)

    def _parameter_ranges(self, variance: float) -> dict[str, ParameterRange]:
        return {
            "H": ParameterRange(low=-0.45, high=0.5, scale=0.1, typical=0.2, role="steepness"),
            "lam": ParameterRange(
                low=0, high=LARGEST_LAM, scale=1, typical=1, role="steepness", often_at_bound=True
            ),
            "rho": ParameterRange(low=-1, high=1, scale=0.2, typical=-0.6),
            "nu": ParameterRange(
                low=0, high=LARGEST_NU, scale=0.3, typical=2.5 * variance**0.5, role="steepness"
            ),
            "v0": ParameterRange(
                low=0, high=LARGEST_VARIANCE, scale=variance / 4, typical=variance, role="level"
            ),
            "theta": ParameterRange(
                low=0, high=LARGEST_THETA, scale=variance, typical=variance, role="level"
            ),
        }

    def _objective(self, options: QuotedOptions, seed: SeedSequence) -> HestonObjective:
        return HestonObjective(options)
