"""The cells' coefficients do what their derivation says, by quadrature over a grid of normals."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_allclose
from scipy import integrate, special

import mvapprox as mv
from mvapprox._finance.bergomi.moments import averaging_matrix, cell_moments, with_regimes
from mvapprox._finance.bergomi.projected.cells import coefficients
from mvapprox._finance.bergomi.regimes import regimes

MODEL = mv.RoughBergomi(H=0.2, eta=1.2, rho=-0.7, xi=1.0)
CELLS = 3
DT = 0.25


def scheme(rho):
    """Gauss-Hermite weights, and σ, N and the cells, with one row for each point. ξ_j is one."""
    moments = cell_moments(MODEL, None, DT * np.arange(CELLS), np.full(CELLS, DT))
    b, cells = coefficients(
        moments, averaging_matrix(MODEL, None, DT * np.arange(CELLS + 1)), rho, np.full(CELLS, DT)
    )

    nodes, weights = special.roots_hermitenorm(24)
    z = np.array(list(itertools.product(nodes, repeat=CELLS)))
    weights = np.prod(list(itertools.product(weights / weights.sum(), repeat=CELLS)), axis=1)

    sigma = cells["sigma0"] * np.exp(z @ b.T / 2)
    return weights, sigma, cells["rho_c"] * sigma * (z - cells["a"]), cells


@pytest.mark.parametrize("rho", [-0.7, 0.3, -1])  # at -1, c is lowered
def test_the_corrected_scheme_has_the_models_moments(rho):
    weights, sigma, N, cells = scheme(rho)
    moments = cell_moments(MODEL, None, DT * np.arange(CELLS), np.full(CELLS, DT))
    M = N.sum(axis=1)
    R = sigma**2 @ cells["r"]

    second = weights @ (M**2 + R)
    third = weights @ (M**3 + 3 * M * R + sigma**3 @ cells["delta"])
    square_of_variance = weights @ ((sigma**2).sum(axis=1) ** 2 + sigma**4 @ cells["zeta"])

    expected = [CELLS, 3 * rho * moments.B.sum() / math.sqrt(DT), 2 * moments.A.sum() / DT]
    assert_allclose([second, third, square_of_variance], expected, rtol=1e-10)  # rounding


def test_kappa_removes_the_third_order_from_the_forward():
    weights, sigma, N, cells = scheme(-0.7)

    def error(size, kappa):
        x = size * N - (1 - cells["r"]) * (size * sigma) ** 2 / 2 - kappa * (size * sigma) ** 3
        return weights @ np.expm1(x.sum(axis=1))

    def order(kappa):
        return math.log2(error(2e-3, kappa) / error(1e-3, kappa))

    assert order(cells["kappa"]) == pytest.approx(4, abs=0.05)
    assert order(0.5 * cells["kappa"]) < 3.5


def test_the_moments_of_brownian_motion():
    """At H = 1/2, g = η and C(s, t) = η² s, so the inner integrals are elementary."""
    eta = 1.3
    model = mv.RoughBergomi(H=0.5, eta=eta, rho=0, xi=1.0)
    integrands = {
        "volatility": lambda t: math.exp(-(eta**2) * t / 8),
        "B": lambda t: math.expm1(3 * eta**2 * t / 8) * 8 / (3 * eta),
        "A": lambda t: math.expm1(eta**2 * t) / eta**2,
    }
    for rule in (None, mv.ExponentialSum([0], [1])):
        moments = cell_moments(model, rule, DT * np.arange(4), np.full(4, DT))
        for name, f in integrands.items():
            means = [integrate.quad(f, j * DT, (j + 1) * DT)[0] / DT for j in range(4)]
            assert_allclose(getattr(moments, name), means, rtol=1e-7)  # the quadrature's digits


@pytest.mark.parametrize("rule", [None, mv.ExponentialSum([0], [1])])
def test_brownian_motion_on_unequal_cells_and_a_steep_curve(rule):
    eta = 1.3
    model = mv.RoughBergomi(H=0.5, eta=eta, rho=0, xi=1.0)
    times = np.array([0, 0.5, 0.625, 0.875])
    dt = np.diff(times)
    levels = np.array([1.0, 9, 4])

    # The mean of W over a cell has all of each earlier increment, and half of its own.
    expected = eta * np.sqrt(dt) * (np.tri(3) - np.eye(3) / 2)
    assert_allclose(averaging_matrix(model, rule, times), expected, atol=1e-13)

    flat = cell_moments(model, rule, times[:-1], dt)
    steep = with_regimes(flat, model, rule, times[:-1], dt, regimes(times, levels * dt))
    from_cells = np.diff(np.exp(eta**2 * times)) / eta**2  # of exp(C(s, t)) = exp(η² s) over each
    assert_allclose(steep.A[2] - flat.A[2], (levels / 4 - 1) @ from_cells, rtol=1e-8)  # a spline
