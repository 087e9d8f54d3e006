"""`solve_sve(return_increments=True)`."""

import math

import numpy as np
import pytest
from helpers import assert_allclose

import mvapprox as mv

RULE = mv.rules.learned(0.1, 16)
BROWNIAN = mv.ExponentialSum([0], [1])
SIZE = {"T": 1.0, "steps": 4, "paths": 50_000, "seed": 0, "return_increments": True}
NOISE = 4 / math.sqrt(SIZE["paths"])  # four standard errors of a correlation


def test_the_paths_do_not_change():
    options = SIZE | {"rule": RULE, "paths": 50}
    X, dW = mv.solve_sve(lambda x: -x, np.cos, 0.3, **options)
    plain = mv.solve_sve(lambda x: -x, np.cos, 0.3, **options | {"return_increments": False})
    assert np.array_equal(X, plain) and dW.shape == (50, 4)


def test_with_a_constant_kernel_they_are_eulers_increments():
    sigma = np.array([[1.0, 0.5, 0], [0, 2, 1]])
    X, dW = mv.solve_sve(lambda x: 0, lambda x: sigma, [0, 0], rule=BROWNIAN, **SIZE)
    # The remainder is the root of a difference that is zero to rounding.
    assert_allclose(np.diff(X, axis=1), dW @ sigma.T, atol=1e-6)


def test_their_joint_law_with_x_is_that_of_itos_isometry():
    X, dW = mv.solve_sve(lambda x: 0, lambda x: 1, 0, rule=RULE, **SIZE)
    covariance = np.cov(np.column_stack([dW, X[:, 3]]).T)
    assert_allclose(covariance[:4, :4] / 0.25, np.eye(4), atol=1.5 * NOISE)

    x = np.maximum(RULE.nodes, 1e-9)
    integrals = -np.expm1(-np.outer([0.75, 0.5, 0.25, 0, 0], x)) / x @ RULE.weights
    size = math.sqrt(0.25 * covariance[4, 4])
    assert_allclose(covariance[4, :4] / size, -np.diff(integrals) / size, atol=1.2 * NOISE)


def test_a_diffusion_that_starts_as_the_number_zero():
    def sigma(t, x):
        return 0 if t < 0.5 else [[1.0], [2.0]]

    X, dW = mv.solve_sve(lambda t, x: 0, sigma, [0, 0], rule=BROWNIAN, with_time=True, **SIZE)
    assert_allclose(dW.var(axis=0) / 0.25, np.ones((4, 1)), atol=1.5 * NOISE)
    assert_allclose(X[:, -1, 0], dW[:, 2:, 0].sum(axis=1), atol=1e-6)


def test_the_number_of_brownian_motions_may_not_change():
    def sigma(t, x):
        return np.ones((2, 1 + (t > 0.5)))

    with pytest.raises(ValueError, match="always 1 with return_increments"):
        mv.solve_sve(lambda t, x: 0, sigma, [0, 0], rule=BROWNIAN, with_time=True, **SIZE)
