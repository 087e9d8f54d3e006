"""Polynomials against exponentials, by SciPy's Bessel functions and by plain quadrature."""

import numpy as np
import pytest
from helpers import assert_allclose
from numpy.polynomial.legendre import leggauss, legval
from scipy import special

from mvapprox._finance.heston.legendre_integrals import decay_moments, filon


@pytest.mark.parametrize("count", [3, 5, 7, 11, 16])
def test_decay_moments(count):
    z = np.append(np.geomspace(1e-12, 1e8, 300), np.linspace(0.1, 130, 700))
    expected = special.ive(np.arange(count)[:, None] + 0.5, z / 2) * np.sqrt(np.pi / z)
    # Against the first moment, which is the largest; the upward recurrence loses a digit or two.
    assert np.all(np.abs(decay_moments(z, count).moments - expected) < 1e-13 * expected[0])
    assert_allclose(decay_moments(np.zeros(1), count).moments[:, 0], np.eye(count)[0], rtol=1e-15)


def test_filon():
    rng = np.random.default_rng(0)
    edges = np.array([0, 0.5, 3, 11.0])
    slopes = np.array([0, 2.0, -1])
    series = rng.normal(size=(3, 24, 2)) @ [1, 1j]
    k = np.linspace(-20, 20, 401)

    y, dy = leggauss(300)
    expected = 0
    for left, width, slope, terms in zip(edges[:-1], np.diff(edges), slopes, series, strict=True):
        g = legval(y, terms) * np.exp(1j * slope * y * width / 2)
        expected += np.exp(-1j * np.outer(k, left + width * (y + 1) / 2)) @ (g * dy * width / 2)
    assert_allclose(filon(edges, series, slopes, k), expected.real, atol=1e-11)  # leggauss's error
