"""What a calibration needs of rough Bergomi: quick volatilities, and then verified ones.

The quick ones keep the same points throughout, so they are smooth in the parameters.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Indices
from mvapprox._finance.bergomi.parameters import Parameters
from mvapprox._finance.model import Objective
from mvapprox._finance.options.quoted import QuotedOptions
from mvapprox._runtime.threads import InThisThread, one_blas_thread, run_all

from .bands import CALL, PUT
from .effort import DEFAULT_TOL, Target
from .estimate import extrapolated, log_prices
from .pricer import Pricer
from .projection import FINE, Projection
from .sampling import MOST_POINTS, PriceTerms, Sampler, digital_shifts
from .term_structure import schemes

_MOST_KNOTS = 14  # an expiry with more strikes is priced at so many, and a spline gives the rest

# The search begins on one small copy, without extrapolation. That is cheap, and finds the region.
_EARLY_STEPS = 16
_EARLY_POINTS = 1024
_EARLY_EXPIRIES_PER_TASK = 12

# It ends on a larger sample, which sets the accuracy of the fit.
_LATE_STEPS = 32
_LATE_COPIES = 32  # shared out among the expiries

# The verified volatilities' tolerance is a share of the fit's error, from DEFAULT_TOL up to a cap.
_TOL_PER_RMSE = 0.25
_LARGEST_TOL = 1e-3

_EXPIRIES_TO_SHARE_OUT = 8
_PARITY_TOL = 5e-4  # of the prices that decide whether an expiry's calls need parity


class _Knots(NamedTuple):
    """The log-strikes at which one expiry is priced."""

    k: Array  # shape (knots,), increasing
    interpolation: Array  # shape (options, knots): from their volatilities to the options'

    def sides(self) -> list[tuple[float, Array]]:
        """The sign and the log-strikes of the puts and then of the calls, if there are any."""
        both = [(PUT, self.k[self.k < 0]), (CALL, self.k[self.k >= 0])]
        return [(sign, k) for sign, k in both if len(k)]


def _choose_knots(k: Array, deviation: float) -> _Knots:
    """For the log-strikes of one expiry, whose σ √T at the money is `deviation`."""
    distinct, places = np.unique(k, return_inverse=True)
    if len(distinct) <= _MOST_KNOTS:
        return _Knots(distinct, np.eye(len(distinct))[places])

    from scipy import interpolate

    y = np.arcsinh(k / deviation)  # a smile bends most near the money, so knots are denser there
    y_knots = np.linspace(y.min(), y.max(), _MOST_KNOTS)
    spline = interpolate.CubicSpline(y_knots, np.eye(_MOST_KNOTS))
    return _Knots(deviation * np.sinh(y_knots), spline(y))


class BergomiObjective(Objective[Parameters]):
    """The projected scheme on fixed points. `Objective` describes the methods."""

    noise = 1e-4
    step = 3e-3

    def __init__(self, options: QuotedOptions, seed: np.random.SeedSequence) -> None:
        self._options = options
        self._rng = np.random.default_rng(seed)

        self._knots = [
            _choose_knots(options.k[rows], deviation)
            for rows, deviation in zip(options.rows_by_expiry, options.deviations, strict=True)
        ]
        self._all_k = np.concatenate([knots.k for knots in self._knots])
        counts = [len(knots.k) for knots in self._knots]
        self._expiry_of_knot = np.repeat(np.arange(len(counts)), counts)

        # Each expiry has its own points, so with many expiries the noise averages out.
        divisor = 2 if len(self._knots) > _LATE_COPIES else 1
        self._early_points = _EARLY_POINTS // divisor
        self._late_points = MOST_POINTS // divisor
        copies = math.ceil(_LATE_COPIES / len(self._knots))
        self._shifts = [digital_shifts(self._rng, copies, _LATE_STEPS) for _ in self._knots]
        self._samplers: dict[tuple[int, float], Sampler] = {}  # by expiry and sign, from `prepare`

    def prepare(self, model: Parameters) -> None:
        """Fit the importance sampling to this model, for the puts and calls of each expiry.

        With a positive rho, calls are taken from puts by parity wherever `smile` does so.
        """
        scheme_at = schemes(model, self._options.expiries, _EARLY_STEPS)
        for expiry, T in enumerate(self._options.expiries):
            scheme = scheme_at(expiry)
            for sign, k in self._knots[expiry].sides():
                if sign == CALL and model.rho > 0 and self._needs_parity(model, T):
                    self._samplers[expiry, sign] = Sampler.plain(scheme, PUT)
                    continue
                plain = Sampler.plain(scheme, sign)
                self._samplers[expiry, sign] = plain.with_importance_shift(k.mean(), self._rng)

    def _needs_parity(self, model: Parameters, T: float) -> bool:
        seed = np.random.SeedSequence(self._rng.integers(2**63))
        return Pricer(model, T, None, Target.best_effort(_PARITY_TOL), seed).takes_calls_from_puts()

    def _mean_terms(self, scheme: Projection, expiry: int, fine: bool) -> PriceTerms:
        """At one expiry's knots, in the shape (grids, knots)."""
        if fine:
            points = self._late_points
            shifts = self._shifts[expiry]
        else:
            points = self._early_points
            shifts = self._shifts[expiry][:1, :_EARLY_STEPS].copy()

        knots = self._knots[expiry]
        if not self._samplers:  # without importance sampling, puts and calls share their paths
            signs = np.where(knots.k < 0, PUT, CALL)
            return Sampler.plain(scheme, signs).price_terms(knots.k, points, shifts).mean()

        sides = []
        for sign, k in knots.sides():
            sampler = self._samplers[expiry, sign]
            terms = replace(sampler, scheme=scheme).price_terms(k, points, shifts)
            if sampler.sign != sign:
                terms = terms._replace(black=terms.black - np.expm1(k))
            sides.append(terms)
        return PriceTerms.join(sides, axis=-1).mean()

    @one_blas_thread
    def quick_vols(self, model: Parameters, fine: bool) -> Array:
        scheme = schemes(model, self._options.expiries, _LATE_STEPS if fine else _EARLY_STEPS)

        def mean_terms(expiries: Indices) -> list[PriceTerms]:
            return [self._mean_terms(scheme(expiry), expiry, fine) for expiry in expiries]

        # One expiry's early sample is too small to be worth a task.
        count = len(self._knots)
        tasks = count if fine else math.ceil(count / _EARLY_EXPIRIES_PER_TASK)
        groups = run_all(mean_terms, np.array_split(np.arange(count), tasks))
        by_expiry = [terms for group in groups for terms in group]
        logs = log_prices(PriceTerms.join(by_expiry, axis=-1))
        prices = np.nan_to_num(np.exp(extrapolated(logs) if fine else logs[FINE]))

        vols = self._options.floored_vols(self._all_k, self._expiry_of_knot, prices)
        return np.concatenate(
            [
                knots.interpolation @ vols[self._expiry_of_knot == expiry]
                for expiry, knots in enumerate(self._knots)
            ]
        )

    def verified_vols(self, model: Parameters, options: QuotedOptions, rmse: float) -> Array:
        """On new points, with an error that is small beside the fit's."""
        tol = float(np.clip(_TOL_PER_RMSE * rmse, DEFAULT_TOL, _LARGEST_TOL))
        target = Target.best_effort(tol)

        seeds = self._rng.integers(2**63, size=len(options.expiries))

        def one_expiry(expiry: int, executor: Executor | None = None) -> Array:
            seed = np.random.SeedSequence(seeds[expiry])
            pricer = Pricer(model, options.expiries[expiry], None, target, seed, executor)
            return pricer.prices(options.k[options.rows_by_expiry[expiry]]).vols

        expiries = range(len(seeds))
        if len(expiries) < _EXPIRIES_TO_SHARE_OUT:
            return np.concatenate([one_expiry(expiry) for expiry in expiries])

        # With many expiries, each core takes whole ones.
        on_one_core = partial(one_expiry, executor=InThisThread())
        return np.concatenate(list(run_all(on_one_core, expiries)))
