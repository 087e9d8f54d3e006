"""The Fourier inversion alone. A closed form for log φ stands in for the Riccati solver."""

import math

import numpy as np
import pytest
from helpers import assert_allclose
from scipy import special, stats

from mvapprox._finance.heston.contour import CENTRAL_LINE, Contour
from mvapprox._finance.heston.estimates import Estimates
from mvapprox._finance.heston.interpolant import Interpolant
from mvapprox._finance.heston.inversion import maturity_groups
from mvapprox._finance.heston.mesh import FINEST_LEVEL
from mvapprox._finance.heston.truncation import find_truncation

VOL = 0.2
TOL = 1e-10


class BlackScholes:
    def __init__(self, *maturities):
        self.maturities = np.array(maturities)

    def log_phi(self, z, level, typical_frequency):
        return np.outer(self.maturities, VOL**2 * z * (z - 1) / 2)

    def solve(self, *arguments):
        return self.log_phi(*arguments)  # with no rows for a derivative in T

    def price(self, k, T):
        s = VOL * math.sqrt(T)
        sign = 1 if k >= 0 else -1
        asset = stats.norm.cdf(sign * (-k / s + s / 2))
        cash = stats.norm.cdf(sign * (-k / s - s / 2))
        return sign * (asset - math.exp(k) * cash)


class NormalInverseGaussian(BlackScholes):
    """Like Heston's, its φ first looks normal, and later rotates and decays only exponentially."""

    alpha = 15.0
    beta = -5.0
    delta = 0.5

    def _cumulant(self, z):
        gamma = math.sqrt(self.alpha**2 - self.beta**2)
        return self.delta * (gamma - np.sqrt(self.alpha**2 - (self.beta + z) ** 2))

    def log_phi(self, z, level, typical_frequency):
        return np.outer(self.maturities, self._cumulant(z) - z * self._cumulant(1))

    def price(self, k, T):
        """By quadrature of the payoff against SciPy's density."""
        scale = self.delta * T
        drift = -T * self._cumulant(1)
        law = stats.norminvgauss(self.alpha * scale, self.beta * scale, drift, scale)

        # The density falls at least like exp(-10 |x|), and is smooth on the scale of a panel.
        edges = k + np.linspace(0, 5 if k >= 0 else -5, 201)
        y, dy = special.roots_sh_legendre(20)
        x = edges[:-1, None] + np.outer(np.diff(edges), y)
        return np.diff(edges) @ ((np.exp(x) - math.exp(k)) * law.pdf(x)) @ dy


class Biased(BlackScholes):
    """A solver whose variance is too large by a share that falls tenfold with each level."""

    def log_phi(self, z, level, typical_frequency):
        return super().log_phi(z, level, typical_frequency) * (1 + 1e-3 / 10**level)


class WrongWhenCoarse(BlackScholes):
    """A solver that shows the quick search a hundred times the true decay."""

    def log_phi(self, z, level, typical_frequency):
        return super().log_phi(z, level, typical_frequency) * (100 if level == 0 else 1)


def priced(solver, a, k, level, tol=TOL, **options):
    """What the contour finds at each of the solver's maturities, and the true errors."""
    maturity_index = np.arange(len(solver.maturities)).repeat(len(k))
    k = np.tile(k, len(solver.maturities))
    found = Contour(solver, a, tol).prices(k, maturity_index, level, **options)
    exact = list(map(solver.price, k, solver.maturities[maturity_index]))
    return found, np.abs(found.values - exact)


@pytest.mark.parametrize("law", [BlackScholes, NormalInverseGaussian])
@pytest.mark.parametrize(
    ("a", "k"), [(CENTRAL_LINE, [-0.3, 0.0, 0.1]), (3.0, [0.0, 0.2]), (-2.0, [-0.4, -0.01])]
)
def test_each_kind_of_line_gives_the_price_within_its_estimate(law, a, k):
    found, errors = priced(law(0.1, 2.0), a, k, level=5)
    assert np.all(errors <= found.errors)
    assert np.all(found.errors < TOL)


@pytest.mark.parametrize("level", range(3, FINEST_LEVEL + 1))
def test_a_line_through_the_saddle_point_resolves_what_the_central_one_cannot(level):
    k = 3.0  # 15 standard deviations out
    solver = BlackScholes(1.0)
    exact = solver.price(k, 1.0)
    central, _ = priced(solver, CENTRAL_LINE, [k], level)
    assert central.errors[0] > exact

    wing, errors = priced(solver, 0.5 + k / VOL**2, [k], level)
    assert errors[0] <= wing.errors[0]
    assert errors[0] < TOL * exact
    # The estimate is from the last Legendre coefficients on each panel. At level 3 no panel has
    # been halved, and they are 8e-8 of the price, though the integral is right to 5e-14.
    assert (wing.errors[0] < TOL * exact) == (level > 3)
    assert wing.improvable[0] == (level == 3)


@pytest.mark.parametrize("level", [1, 2, 3])  # level 1 is compared with the search's own values
def test_the_estimate_covers_the_solvers_error_only_if_asked_to(level):
    case = (Biased(1.0), CENTRAL_LINE, [0.0], level)
    found, errors = priced(*case)
    # The level below errs ten times as much, so the estimate is about nine times the error.
    assert errors[0] < found.errors[0] < 20 * errors[0]
    assert found.improvable[0]

    if level > 1:  # at level 1 the quadrature's own estimate is larger than this bias
        found, errors = priced(*case, with_solver_error=False)
        assert found.errors[0] < errors[0]


def test_an_early_cut_shows_in_the_estimate_and_no_level_can_improve_it():
    found, errors = priced(NormalInverseGaussian(0.1), CENTRAL_LINE, [0.0], level=5, tol=1e-2)
    assert TOL < errors[0] < found.errors[0]
    assert not found.improvable[0]


def test_a_misled_search_is_repeated_with_care():
    found, errors = priced(WrongWhenCoarse(1.0), CENTRAL_LINE, [0.0], level=3)
    assert errors[0] <= found.errors[0] < TOL


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("shortest", [1e-9, 0.01, 1.0])  # the first needs a second group of trials
def test_a_normal_law_is_cut_exactly_where_its_shortest_maturity_has_decayed(shortest, careful):
    decay = 20
    truncation = find_truncation(BlackScholes(shortest, 2.0), CENTRAL_LINE, decay, careful)
    assert_allclose(truncation.end, math.sqrt(2 * decay / shortest) / VOL, rtol=1e-13)
    assert truncation.normal_until == truncation.end


def test_a_heavier_tail_is_cut_late_but_within_one_doubling():
    solver = NormalInverseGaussian(0.1)
    truncation = find_truncation(solver, CENTRAL_LINE, 20, careful=False)
    u = truncation.end * np.array([0, 0.5, 1])
    peak, halfway, tail = solver.log_phi(CENTRAL_LINE + 1j * u, 0, 0)[0].real
    assert peak - halfway < 20 <= peak - tail
    # √(α² + u²) stops looking like a parabola near u = α.
    assert solver.alpha / 2 < truncation.normal_until < 2 * solver.alpha


def test_the_interpolant_converges_geometrically():
    solver = NormalInverseGaussian(0.1, 1.0)
    truncation = find_truncation(solver, CENTRAL_LINE, 20, careful=False)
    u = np.linspace(0, truncation.end, 1000)
    exact = solver.log_phi(CENTRAL_LINE + 1j * u, 0, 0)

    def error(extra_groups):
        found = Interpolant(solver, CENTRAL_LINE, truncation, 2, extra_groups)(u)
        return np.max(np.abs(found - exact) / (1 + np.abs(exact)))

    assert error(1) < error(0) / 1000  # log φ is analytic, so 16 more points gain several digits
    assert error(3) < 1e-13  # and many more lose nothing to rounding


def test_maturity_groups_hold_each_option_once_in_order_and_within_their_limits():
    T = np.append(np.geomspace(1e-8, 0.1, 10), np.linspace(1, 2, 100))
    T = np.random.default_rng(0).permutation(T.repeat(2))
    groups = list(maturity_groups(T))

    options = np.concatenate([group.options for group in groups])
    assert options.tolist() == np.argsort(T, kind="stable").tolist()
    assert max(len(group.maturities) for group in groups) == 64
    for group in groups:
        assert group.maturities.tolist() == np.unique(T[group.options]).tolist()
        assert group.maturities[-1] < 2000 * group.maturities[0]


def test_estimates_keep_the_better_price_and_carry_its_error_to_the_volatility():
    best = Estimates(k=np.zeros(3), T=np.ones(3), tol=1e-6)
    options = np.arange(3)
    price = BlackScholes().price(0, 1)
    best.update(options, np.full(3, price), np.array([1e-9, 1e-5, price / 2]))
    best.update(options, np.array([0.5, np.nan, 0.5]), np.array([1e-8, 0, 1]))  # none is better

    assert_allclose(best.vols, [VOL, VOL, np.nan], rtol=1e-14, equal_nan=True)
    vega = stats.norm.pdf(VOL / 2)
    # To first order, which leaves out a share of about the price's relative error.
    assert_allclose(best.errors, [1e-9 / vega, 1e-5 / vega, np.inf], rtol=2e-4)
    assert best.missing_tol(options).tolist() == [1, 2]
