"""The public model, which checks its arguments and hands them to a scheme."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Mask
from mvapprox._base.records import public
from mvapprox._finance.model import Accuracy, ParameterRange, PriceRequest
from mvapprox._finance.options.curve import level_at
from mvapprox._finance.options.path_request import PathRequest
from mvapprox._finance.options.paths import Paths
from mvapprox._finance.options.prices import Prices, Sensitivities
from mvapprox._finance.options.quoted import QuotedOptions
from mvapprox._finance.options.smile import TOO_CLOSE, Smile, Strikes
from mvapprox._finance.rough import RoughModel, as_from_markovian
from mvapprox._kernels.kernels import ExponentialSum, built_for
from mvapprox._kernels.provenance import Purpose
from mvapprox._kernels.ranges import MATURITIES, check_maturity
from mvapprox._runtime import batches
from mvapprox._runtime.progress import progress
from mvapprox.rules._pricing import check_size_and_maturities, pricing

from .frozen.grid import grid
from .frozen.paths import stored_paths
from .frozen.smile import frozen_prices
from .markovian import match, mismatch
from .matched.paths import matched_paths
from .parameters import Parameters
from .projected.derivatives import LARGEST_SILENT_NOISE
from .projected.effort import Target
from .projected.objective import BergomiObjective
from .projected.pricer import Pricer

_TOO_FAR = f"{TOO_CLOSE}. This far in a wing more work seldom helps, so use nearer strikes"
_NOISY_GREEKS = (
    f"gamma, vega or theta has a standard error above {LARGEST_SILENT_NOISE:.1%}: pass a smaller "
    "tol, or average over seeds"
)

# The paper's scheme.
_DEFAULT_STEPS = 2000  # as in the paper
_DEFAULT_PATHS = 400_000
_FEWEST_PATHS = 4  # two antithetic pairs, for a standard error
_MOST_PRICES = 10**13  # paths × strikes: many hours of work


@public
@dataclass(frozen=True, kw_only=True, repr=False)
class RoughBergomi(RoughModel, Parameters):
    r"""The rough Bergomi model.

    .. math::

        dS = S\sqrt V\,(\rho\,dW + \sqrt{1-\rho^2}\,dB),

        V_t = \xi(t)\exp(Y_t - \tfrac12\operatorname{Var} Y_t),

        Y_t = \eta\sqrt{2H}\int_0^t (t-s)^{H-1/2}\,dW_s

    `markovian` gives an approximation with a few factors. Each method also takes any other rule in
    place of the kernel. One seed gives one result, on any number of cores.

    Parameters
    ----------
    H : float
        The Hurst index, in (0, 1/2].
    eta : float
        The volatility of variance, in [0, 10]. The variance of Y at a maturity,
        :math:`\eta^2 T^{2H}`, may not exceed 100.
    rho : float
        The correlation of the spot with W, in [-1, 1].
    xi : float, ForwardVariance or callable
        The mean of V: a number in (0, 100], a curve, or any non-negative function of time.
    rule : ExponentialSum, optional
        The kernel that takes the place of the fractional one in every method. `markovian` sets it.

    Raises
    ------
    ValueError
        If a parameter is out of range.

    Notes
    -----
    **Smiles and prices.** `smile` and `price` draw only the increments of W over 32 cells or more,
    with the Wick product of Bayer et al. (2020) for the stochastic integral. Given these, the spot
    is taken as lognormal, as in McCrickerd and Pakkanen (2018). Two derivatives of Black's formula,
    as in Alòs (2006), restore the third moment of the log-price and the variance of the integrated
    variance. The mean is taken over Sobol points with importance sampling, and extrapolated from
    two grids. The book's chapter "Reducing the bias in rough Bergomi" derives the scheme.

    **Smoothness and Greeks.** The scheme prices fixed strikes, in overlapping bands, and a spline
    gives the volatilities between them. So with a fixed seed a price is twice differentiable in the
    strike and the spot, and does not depend on the other strikes. A change of any other argument
    can change the amount of work, and the price then moves within its error. `greeks` avoids that:
    its ``vega`` and ``theta`` are differences on the unchanged points.

    **Paths on dates.** ``simulate(dates=...)`` draws one more normal in each cell, which restores
    the same two moments on the path. The chapter "Path-dependent options" derives that step.

    **The paper's time step.** With ``steps``, `simulate` and `smile` take the scheme of Bayer and
    Breneis (2023, Section 4.3). The variance has its exact law at the start of each step, and is
    frozen over the step. That leaves a bias which no standard error shows.
    For the model of the example, the implied volatility at T = 0.9 and the log-strike 0.2 is
    0.148. The first chapter measures it too high by 0.02 with 16 steps, by 0.007 with 128, and by
    0.0014 with 2,000, each with an error of about 0.0002. It argues, without a proof, that the bias
    has the order min(3H + 1/2, 1) in the step. Doubling the steps then reveals at most half of it.
    To measure it for your model, compare ``smile(k, T, steps=n)`` with ``smile(k, T)``.

    References
    ----------
    Bayer, Friz and Gatheral (2016), "Pricing under rough volatility", for the model.

    Alòs (2006), "A generalization of the Hull and White formula with applications to option
    pricing approximation".

    Bayer and Breneis (2023), "Markovian approximations of stochastic Volterra equations with the
    fractional kernel".

    Bayer, Friz, Gassiat, Martin and Stemper (2020), "A regularity structure for rough volatility".

    McCrickerd and Pakkanen (2018), "Turbocharging Monte Carlo pricing for the rough Bergomi model".

    Examples
    --------
    >>> import mvapprox as mv
    >>> model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
    >>> model.smile([-0.2, 0.0, 0.1], T=0.9, seed=1).implied_vols.round(2)
    array([0.26, 0.2 , 0.17])
    """

    rule: ExponentialSum | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_own_rule()

    def forward_variance(self, t: ArrayLike) -> float | Array:
        """The mean of the variance V at future times, which in this model is ``xi``.

        Parameters
        ----------
        t : array_like
            Times in years, from 0 to 1,000, in any shape.

        Returns
        -------
        float or ndarray
            E V(t), in the shape of ``t``. It is the same under every rule.

        Raises
        ------
        ValueError
            If a time is out of range, or a function ``xi`` is negative or not finite there.

        Examples
        --------
        >>> import mvapprox as mv
        >>> curve = mv.ForwardVariance([0.5, 1.0], [0.04, 0.06])
        >>> model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=curve)
        >>> model.forward_variance([0.25, 0.75])
        array([0.04, 0.06])
        """
        _, longest = MATURITIES
        times = check.array("t", t, 0, longest)
        return level_at("xi", self.xi, times)[()]

    def smile(
        self,
        log_strikes: ArrayLike,
        T: float,
        *,
        tol: float | None = None,
        steps: int | None = None,
        paths: int | None = None,
        rule: ExponentialSum | None = None,
        seed: batches.Seed = None,
        executor: Executor | None = None,
    ) -> Smile:
        """Implied volatilities and prices at one maturity, by Monte Carlo.

        By default the method chooses its own steps and points. With ``steps`` or ``paths`` it is
        the paper's scheme. Neither stores its paths.

        Parameters
        ----------
        log_strikes : array_like, shape (strikes,)
            log(strike / forward), in [-50, 50] and in any order, at most 100,000 of them. A blank
            gives a row of NaN.
        T : float
            The maturity in years, from 1e-10 to 1,000.
        tol : float, optional
            The error wanted in each implied volatility, in [1e-5, 1e-2]. The default aims at 2e-4
            within a fixed amount of work, and does not warn if it falls short.
        steps : int, optional
            The number of time steps in the paper's scheme, at most 100,000. It is 2,000 if only
            ``paths`` is given. The class's notes give the bias that they leave.
        paths : int, optional
            The number of paths in the paper's scheme, at least 4, and rounded up to antithetic
            pairs. It is 400,000 if only ``steps`` is given.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.
        seed : int, SeedSequence or Generator, optional
            One seed gives one result, on any number of cores and with any executor.
        executor : concurrent.futures.Executor, optional
            Where to run the work, such as a Dask client's ``get_executor()``. It is left open.
            The default is a thread on each core.

        Returns
        -------
        Smile
            By default its ``errors`` are one standard error plus the estimated bias. In the
            paper's scheme they are one standard error, and leave out the bias.

        Raises
        ------
        ValueError
            If an argument is out of range, ``tol`` is given with ``steps`` or ``paths``, the
            variance of log V at T exceeds 100, or ``paths`` times the steps or the strikes
            exceeds 1e13.

        Warns
        -----
        RuntimeWarning
            Once, naming the strikes that are blank, that miss a given ``tol``, or that lie so far
            in a wing that their volatility is NaN. Also if ``rule`` was built for another H or T.

        Notes
        -----
        The class's notes describe both schemes, and give their sources. The paper's is run with
        the second Brownian motion integrated out, antithetic pairs and two control variates.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
        >>> model.smile([-0.2, 0.2], T=0.9, seed=1).implied_vols.round(2)
        array([0.26, 0.15])

        Sixteen steps of the paper's scheme leave a visible bias in the call wing.

        >>> model.smile(0.2, T=0.9, steps=16, paths=100_000, seed=1).implied_vols.round(2)
        array([0.17])
        """
        strikes = Strikes(log_strikes)
        T = check_maturity(T)
        tol = self._checked_tol(tol)
        if executor is not None:
            check.instance("executor", executor, Executor, "a concurrent.futures.Executor or None")
        rule = self._checked_rule(rule, T)
        seed = batches.seed_sequence(seed)

        if steps is None and paths is None:
            return self._smile(strikes, T, PriceRequest(rule, tol, seed, executor))

        if tol is not None:
            check.refuse("tol", tol, "None when steps or paths is given, as they fix the work")
        steps = _DEFAULT_STEPS if steps is None else steps
        paths = _DEFAULT_PATHS if paths is None else paths
        steps, paths = batches.check_sizes(steps, paths, _FEWEST_PATHS)
        check.integer("paths × the number of log_strikes", paths * len(strikes.k), _MOST_PRICES)

        volatility = grid(self, T, steps, rule)
        prices, errors = frozen_prices(volatility, self.rho, strikes.k, paths, seed, executor)
        advice = "without steps and paths, smile reaches further"
        return strikes.sampled_smile(T, prices, errors, advice)

    # What `Model` needs.

    _accuracy = Accuracy(
        default_tol=None,
        smallest_tol=1e-5,
        negligible_price_error=1e-9,
        most_maturities=1000,
        no_volatility=_TOO_FAR,
        imprecise_derivatives=_NOISY_GREEKS,
    )

    _most_nodes = 2500  # the covariances take the square of this many terms

    def _markovian(self, N: int, T: float | tuple[float, float]) -> Self:
        N, shortest, longest = check_size_and_maturities(N, T)
        if self.H == 0.5:
            return replace(self, rule=as_from_markovian(pricing(self.H, N, T)))

        matched = match(self.H, self.eta, N, shortest, longest)
        rho = self.rho * matched.rho_factor
        rule = ExponentialSum(matched.nodes, matched.weights)
        return replace(
            self, rho=rho, rule=built_for(rule, (shortest, longest), self.H, (self.eta, rho))
        )

    def _mismatch(self, purpose: Purpose, maturities: Array) -> str | None:
        return mismatch(self, purpose, maturities) or self._changed_hurst(purpose)

    def _pricers(self, T: Array, request: PriceRequest) -> Iterator[tuple[Mask, Pricer]]:
        """For each maturity, its rows and its pricer."""
        seed = batches.seed_sequence(request.seed)
        target = Target.best_effort() if request.tol is None else Target.required(request.tol)

        longest_first = np.unique(T)[::-1]  # if one is refused it is the longest, before any work
        for maturity in progress(longest_first):
            yield (
                maturity == T,
                Pricer(self, maturity, request.rule, target, seed, request.executor),
            )

    def _out_of_the_money(self, k: Array, T: Array, request: PriceRequest) -> Prices:
        priced = Prices.unknown(len(k))
        for rows, pricer in self._pricers(T, request):
            priced.put(rows, pricer.prices(k[rows]))
        return priced

    def _sensitivities(self, k: Array, T: Array, request: PriceRequest) -> Sensitivities:
        found = Sensitivities.unknown(len(k))
        for rows, pricer in self._pricers(T, request):
            found.put(rows, pricer.sensitivities(k[rows]))
        return found

    def _paths(self, request: PathRequest) -> Paths:
        if request.draw.steps is None:
            return matched_paths(self, request)
        return stored_paths(self, request)

    def _parameter_ranges(self, variance: float) -> dict[str, ParameterRange]:
        return {
            "H": ParameterRange(low=0.005, high=0.5, scale=0.1, typical=0.2, role="steepness"),
            "eta": ParameterRange(low=0, high=10, scale=0.5, typical=1.5, role="steepness"),
            "rho": ParameterRange(low=-1, high=1, scale=0.2, typical=-0.6),
        }

    def _objective(self, options: QuotedOptions, seed: SeedSequence) -> BergomiObjective:
        return BergomiObjective(options, seed)
