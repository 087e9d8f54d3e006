"""What a model must supply, and the methods that all models share.

A model is a frozen dataclass whose fields are its parameters. It subclasses `Model`, sets
`_accuracy`, and writes the four abstract methods. In return it has `smile`, `price` and `simulate`,
with their checks and warnings, and `calibrate` can fit it. One more method gives it `greeks`.
tests/finance/test_model.py does all this for the Black-Scholes model.
"""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import ArrayLike

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.options.greeks import Greeks, market_greeks
from mvapprox._finance.options.market import Causes, Options
from mvapprox._finance.options.path_request import Draw, PathRequest
from mvapprox._finance.options.paths import Paths
from mvapprox._finance.options.prices import Prices, Sensitivities
from mvapprox._finance.options.quoted import QuotedOptions
from mvapprox._finance.options.smile import TOO_CLOSE, Smile, Strikes
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.ranges import check_maturity
from mvapprox._runtime.batches import Seed, check_seed

_LARGEST_TOL = 1e-2
_MOST_NODES_IN_PATHS = 2500  # one step's covariance has the square of this many entries

_NO_DERIVATIVES = "the derivatives are NaN, as the price is too uncertain"

_Model = TypeVar("_Model", contravariant=True)


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """What a model's pricer can reach, and what its warnings say where it cannot."""

    default_tol: float | None  # in volatility. With None, a default call promises no error.
    smallest_tol: float
    negligible_price_error: float = 1e-12  # as a share of √(strike × forward)
    most_maturities: int = 10_000  # in one call
    no_volatility: str = TOO_CLOSE
    no_price: str = "NaN, as the method does not converge"
    imprecise_derivatives: str = "the derivatives may have as few as three correct digits"


@dataclass(frozen=True)
class PriceRequest:
    """How to price. Every field is already checked."""

    rule: ExponentialSum | None
    tol: float | None  # in volatility; None only if the model's `default_tol` is
    seed: Seed  # a method that draws no random numbers ignores it
    executor: Executor | None = None


class ParameterRange(NamedTuple):
    """Where a calibration looks for one parameter."""

    low: float
    high: float
    scale: float  # a change that moves the smile by about a volatility point or a few
    typical: float  # a second start, for when the user's own leads nowhere
    # What it controls in a single smile, such as "level". Quotes at one maturity determine only
    # one parameter of each role, and the calibration warns if it is asked for more.
    role: str | None = None
    often_at_bound: bool = False  # if so, ending at a bound is no reason for the second start


class Objective(ABC, Generic[_Model]):
    """A model's volatilities at one fixed set of options, as a calibration needs them."""

    noise: ClassVar[float]  # in volatility: a smaller gain is not worth seeking
    step: ClassVar[float]  # of a finite difference, in units of the parameter's scale

    @abstractmethod
    def quick_vols(self, model: _Model, fine: bool) -> Array:
        """One for each option, by `QuotedOptions.floored_vols`, and smooth in the parameters.

        The search begins with ``fine=False``, which may trade accuracy for speed.
        """

    def prepare(self, model: _Model) -> None:
        """Adapt to a model near the optimum. It is called once, before the first fine call."""

    @abstractmethod
    def verified_vols(self, model: _Model, options: QuotedOptions, rmse: float) -> Array:
        """Priced apart from the search, with an error that is small beside rmse, or else NaN."""


def _text(value: object) -> str:
    """A field's value with all its digits."""
    return value._exact_repr() if isinstance(value, ExponentialSum) else repr(value)


class Model(ABC):
    """A model of one asset, whose forward is a martingale."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _accuracy: ClassVar[Accuracy]

    # What a model supplies.

    @abstractmethod
    def _out_of_the_money(self, k: Array, T: Array, request: PriceRequest) -> Prices:
        """Puts where k = log(strike / forward) is negative, and calls elsewhere.

        k and T have the shape (options,), and may be empty.
        """

    def _sensitivities(self, k: Array, T: Array, request: PriceRequest) -> Sensitivities:
        """The same options with their derivatives. A model without this has no `greeks`."""
        raise NotImplementedError(f"{type(self).__name__} has no Greeks")

    @abstractmethod
    def _paths(self, request: PathRequest) -> Paths:
        """Simulate what is asked for."""

    @abstractmethod
    def _parameter_ranges(self, variance: float) -> dict[str, ParameterRange]:
        """By field, for a market with about this implied variance.

        A field named ``xi`` is a forward variance curve, and needs no entry.
        """

    @abstractmethod
    def _objective(self, options: QuotedOptions, seed: SeedSequence) -> Objective[Self]:
        """What a calibration to these options calls."""

    def _checked_rule(
        self, rule: ExponentialSum | None, T: float | Array, most_nodes: int | None = None
    ) -> ExponentialSum | None:
        """The rule to use at the maturities T. A model with a kernel overrides this."""
        if rule is not None:
            check.refuse("rule", rule, f"None, as {type(self).__name__} has no kernel")
        return None

    # What all models share.

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        given = [f"{name}={_text(value)}" for name, value in values.items() if value is not None]
        return f"{type(self).__name__}({', '.join(given)})"

    def _checked_tol(self, tol: float | None) -> float | None:
        if tol is None:
            return self._accuracy.default_tol
        return check.real("tol", tol, self._accuracy.smallest_tol, _LARGEST_TOL)

    def _smile(self, strikes: Strikes, T: float, request: PriceRequest) -> Smile:
        priced = self._out_of_the_money(strikes.k, np.full(len(strikes.k), T), request)

        no_price = np.isnan(priced.prices)
        no_vol = np.isnan(priced.vols)
        causes: Causes = {self._accuracy.no_volatility: no_vol & ~no_price}
        if request.tol is not None:
            missed = (priced.vol_errors > request.tol) & ~no_vol
            causes[f"tol={request.tol:g} was not reached; see Smile.errors"] = missed
        causes[self._accuracy.no_price] = no_price
        return strikes.smile(T, priced.prices, priced.vols, priced.vol_errors, causes)

    def smile(
        self,
        log_strikes: ArrayLike,
        T: float,
        *,
        rule: ExponentialSum | None = None,
        tol: float | None = None,
        seed: Seed = None,
    ) -> Smile:
        """Implied volatilities and prices at one maturity.

        Parameters
        ----------
        log_strikes : array_like, shape (strikes,)
            log(strike / forward), in [-50, 50] and in any order. A blank gives a row of NaN.
        T : float
            The maturity in years, from 1e-10 to 1,000.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.
        tol : float, optional
            The error wanted in each implied volatility, at most 1e-2. For `RoughHeston` it is at
            least 1e-12, and 1e-8 by default. For `RoughBergomi` it is at least 1e-5. Its default
            aims at 2e-4 within a fixed amount of work, and does not warn if it falls short.
        seed : int, SeedSequence or Generator, optional
            One seed gives one result, on any number of cores. `RoughHeston` needs none.

        Returns
        -------
        Smile
            Its ``errors`` estimate the error of each volatility.

        Raises
        ------
        ValueError
            If an argument is out of range, or the method converges at no strike.

        Warns
        -----
        RuntimeWarning
            Once, naming the strikes that are blank, that miss ``tol``, or that lie so far in a
            wing that their volatility is NaN. Also if ``rule`` was built for another H or T.

        Notes
        -----
        The model's class describes the method, and gives its source.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> model.smile([-0.2, 0.0, 0.2], T=1).implied_vols.round(6)
        array([0.199886, 0.142578, 0.111038])
        """
        strikes = Strikes(log_strikes)
        T = check_maturity(T)
        tol = self._checked_tol(tol)
        request = PriceRequest(self._checked_rule(rule, T), tol, check_seed(seed))
        return self._smile(strikes, T, request)

    def price(
        self,
        strike: ArrayLike,
        T: ArrayLike,
        *,
        spot: ArrayLike = 1.0,
        rate: ArrayLike = 0.0,
        dividend: ArrayLike = 0.0,
        kind: ArrayLike = "call",
        rule: ExponentialSum | None = None,
        tol: float | None = None,
        seed: Seed = None,
    ) -> Any:
        """Prices of European calls or puts. The first six arguments broadcast.

        Parameters
        ----------
        strike : array_like
            Positive, in the units of ``spot``.
        T : array_like
            Years to expiry, at most 1,000. An option with T = 0 is worth its payoff.
        spot : array_like, default 1
            Today's price of the asset.
        rate, dividend : array_like, default 0
            The interest rate and the dividend yield, as continuously compounded fractions.
        kind : str or array_like of str, default "call"
            "call" or "put", or "c" or "p", in any letter case.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.
        tol : float, optional
            The error wanted in each implied volatility, at most 1e-2. For `RoughHeston` it is at
            least 1e-12, and 1e-8 by default. For `RoughBergomi` it is at least 1e-5. Its default
            aims at 2e-4 within a fixed amount of work, and does not warn if it falls short.
        seed : int, SeedSequence or Generator, optional
            One seed gives one result, on any number of cores. `RoughHeston` needs none.

        Returns
        -------
        float or ndarray
            Discounted prices in the broadcast shape, within the no-arbitrage bounds. A row with a
            blank is NaN.

        Raises
        ------
        ValueError
            If an argument is out of range, or the shapes do not broadcast.

        Warns
        -----
        RuntimeWarning
            Once, naming the rows that are blank or that miss ``tol``. A miss does not count if
            the price's error is below 1e-12 of √(strike × forward), or 1e-9 for `RoughBergomi`.
            Also if ``rule`` was built for another H or T.

        Notes
        -----
        The method is that of `smile`. The other side of each strike follows by put-call parity.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston.from_heston(
        ...     H=0.1, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, v0=0.04
        ... )
        >>> model.price([75, 100, 130], T=1, spot=100, rate=0.03).round(4)
        array([28.3941,  8.3366,  0.2023])
        >>> model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
        >>> model.price([80, 100], 0.9, spot=100, kind=["put", "call"], seed=1).round(1)
        array([2.2, 7.5])
        """
        options = Options.parse(strike, T, spot, rate, dividend, kind)
        request = self._request_for(options, rule, tol, seed)
        priced = self._out_of_the_money(options.k[options.live], options.T[options.live], request)
        return options.prices(priced.prices, self._causes(options, priced, request.tol))

    def _request_for(
        self, options: Options, rule: ExponentialSum | None, tol: float | None, seed: Seed
    ) -> PriceRequest:
        tol = self._checked_tol(tol)
        maturities = options.maturities(self._accuracy.most_maturities)
        return PriceRequest(self._checked_rule(rule, maturities), tol, check_seed(seed))

    def _negligible_errors(self, options: Options) -> Array:
        return self._accuracy.negligible_price_error * np.exp(options.k[options.live] / 2)

    def _causes(self, options: Options, priced: Prices, tol: float | None) -> Causes:
        """What to warn of, among the live rows."""
        no_price = np.isnan(priced.prices)
        causes: Causes = {}
        if tol is not None:
            # A missing volatility counts as a missed tol, unless the price's error is negligible.
            uncertain = priced.price_errors > self._negligible_errors(options)
            missed = ~(priced.vol_errors <= tol) & uncertain & ~no_price
            market_errors = priced.price_errors * options.scale[options.live]
            worst = np.max(market_errors, initial=0, where=missed)
            causes[f"tol={tol:g} was not reached, and a price may be off by {worst:.1e}"] = missed
        causes[self._accuracy.no_price] = no_price
        return causes

    def greeks(
        self,
        strike: ArrayLike,
        T: ArrayLike,
        *,
        spot: ArrayLike = 1.0,
        rate: ArrayLike = 0.0,
        dividend: ArrayLike = 0.0,
        kind: ArrayLike = "call",
        rule: ExponentialSum | None = None,
        tol: float | None = None,
        seed: Seed = None,
    ) -> Greeks:
        """Prices of European options, with errors and derivatives. The arguments are `price`'s.

        Parameters
        ----------
        strike : array_like
            Positive, in the units of ``spot``.
        T : array_like
            Years to expiry, at most 1,000. An option with T = 0 is worth its payoff.
        spot : array_like, default 1
            Today's price of the asset.
        rate, dividend : array_like, default 0
            The interest rate and the dividend yield, as continuously compounded fractions.
        kind : str or array_like of str, default "call"
            "call" or "put", or "c" or "p", in any letter case.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.
        tol : float, optional
            The error wanted in each implied volatility, at most 1e-2. For `RoughHeston` it is at
            least 1e-12, and 1e-8 by default. For `RoughBergomi` it is at least 1e-5. Its default
            aims at 2e-4 within a fixed amount of work, and does not warn if it falls short.
        seed : int, SeedSequence or Generator, optional
            One seed gives one result, on any number of cores. `RoughHeston` needs none.

        Returns
        -------
        Greeks
            The price, its error, delta, gamma, vega, theta and rho, each in the broadcast shape. A
            row with a blank is NaN. An option with T = 0 has the derivatives of its payoff, and at
            the money half the delta.

        Raises
        ------
        ValueError
            If an argument is out of range, or the shapes do not broadcast.

        Warns
        -----
        RuntimeWarning
            As `price` does, and also for rows whose derivatives are imprecise or NaN.

        Notes
        -----
        `RoughHeston` takes all derivatives under its Fourier integral, to six digits at its default
        ``tol``. `RoughBergomi` differentiates its smile, on one set of points. It warns if a
        derivative's standard error exceeds 1.5%, as far in a wing or with ``rho`` near -1 or 1.

        The delta holds the variance fixed. As the two are correlated, it is not the hedge with
        the least variance: see the book's chapter "Hedging".

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> model.greeks([90, 100], T=1, spot=100).delta.round(2)
        array([0.85, 0.65])
        """
        options = Options.parse(strike, T, spot, rate, dividend, kind)
        request = self._request_for(options, rule, tol, seed)
        found = self._sensitivities(options.k[options.live], options.T[options.live], request)
        priced = found.prices

        # An option that is worth nothing, to within a negligible error, has no derivatives either.
        unknown = np.isnan(found.derivatives).any(axis=0)
        worthless = priced.prices + priced.price_errors < self._negligible_errors(options)
        for column in found.derivatives:
            column[unknown & worthless] = 0

        causes = self._causes(options, priced, request.tol)
        causes[_NO_DERIVATIVES] = unknown & ~worthless & ~np.isnan(priced.prices)
        causes[self._accuracy.imprecise_derivatives] = found.imprecise & ~worthless
        return market_greeks(options, options.prices(priced.prices, causes), found)

    def simulate(
        self,
        T: float | None = None,
        *,
        dates: int | ArrayLike | None = None,
        steps: int | None = None,
        paths: int | None = None,
        rule: ExponentialSum | None = None,
        seed: Seed = None,
        keep: int | None = None,
        factors: bool = False,
        like: Paths | None = None,
    ) -> Paths:
        """Independent paths of spot and variance, at a cost linear in the steps.

        Parameters
        ----------
        T : float, optional
            The horizon in years, from 1e-10 to 1,000. It may be left out with an array of ``dates``
            or with ``like``, and must otherwise be their last date.
        dates : int or array_like of shape (dates,), optional
            The dates to store, at most 100,000, between which the time steps are chosen. An array
            holds increasing times in years, and may start with zero. An integer means that many
            equal intervals up to T. Give one of ``dates``, ``steps`` and ``like``.
        steps : int, optional
            Take this many equal time steps, at most 100,000, whatever bias they leave.
        paths : int, optional
            The number of paths. It is required unless ``like`` is given.
        rule : ExponentialSum, optional
            Use the Markovian approximation with this kernel. The default is the model's own.
        seed : int, SeedSequence or Generator, optional
            One seed gives one result, on any number of cores. After a bump of the model it usually
            gives common random numbers, but only ``like`` guarantees them: if the bump changes the
            steps, the paths are unrelated.
        keep : int, optional
            With ``steps``, store only this many equally spaced dates. It must divide ``steps``.
        factors : bool, default False
            Also store the rule's factors. Neither this nor ``keep`` changes a path.
        like : Paths, optional
            Earlier paths of this class of model. Their dates, time steps, number and random numbers
            are used again, so a difference of two prices has little noise. ``rule`` and ``factors``
            are not taken over.

        Returns
        -------
        Paths
            The spot starts at 1 and has no drift.

        Raises
        ------
        ValueError
            If an argument is out of range, arguments conflict, ``like`` is from release 0.3.0 or
            earlier, or the arrays would take over half of the memory.

        Warns
        -----
        RuntimeWarning
            With ``dates``, or ``like`` such paths, if the bias may exceed 0.001. With ``steps`` in
            rough Bergomi, if it is estimated to exceed 0.0025 at T. Also if ``rule`` was built for
            another H or T, or if rough Heston's curve falls faster than its variance can.

        Notes
        -----
        With ``dates``, the steps are chosen so that European options on the paths have the
        volatilities of `smile` to within 0.001. That applies at each stored date, for log-strikes
        from -1.5 to 1 standard deviations. The choice rests on an estimate of the bias that was
        fitted to measurements. The model's class describes the time step.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
        >>> paths = model.simulate(1.0, dates=12, paths=100_000, seed=1)
        >>> print(paths.spot.shape, f"{paths.spot[:, -1].mean():.2f}")
        (100000, 13) 1.00

        The sensitivity of an Asian put to rho, on the dates of a term sheet:

        >>> from dataclasses import replace
        >>> base = model.simulate(dates=[0.25, 0.51, 1.02], paths=100_000, seed=1)
        >>> bumped = replace(model, rho=-0.71).simulate(like=base)
        >>> before, after = ((0.9 - p.spot[:, 1:].mean(axis=1)).clip(0) for p in (base, bumped))
        >>> print(f"{(after - before).mean() / -0.01:.3f}")
        -0.004
        """
        kind = self._kind()
        draw = Draw.parse(
            kind, T, dates=dates, steps=steps, keep=keep, paths=paths, seed=seed, like=like
        )
        rule = self._checked_rule(rule, draw.T, _MOST_NODES_IN_PATHS)
        return self._paths(PathRequest(kind, draw, rule, factors))

    @classmethod
    def _kind(cls) -> str:
        """The name of the class that draws the paths. A user's subclass of it draws the same."""
        return next(base.__name__ for base in cls.__mro__ if "_paths" in vars(base))
