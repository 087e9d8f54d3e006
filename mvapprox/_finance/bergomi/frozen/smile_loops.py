"""The compiled loop of `smile`: from conditionally lognormal paths to sums of prices."""

import math

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.black_loops import black
from mvapprox._runtime.compiling import jit


@jit
def option_sums(log_forward: Array, s: Array, controls: Array, k: Array) -> Array:
    """For each strike, Σ y² and then Σ y c for each control c: shape (strikes, 1 + controls).

    The sums run over antithetic pairs, and y is a pair's mean Black price, out of the money.
    `log_forward` and the total volatility s have the shape (2, pairs), and `controls` has the shape
    (controls, pairs).
    """
    pairs = s.shape[1]
    forward = np.exp(log_forward)
    inverse_s = 1 / s
    sums = np.empty((len(k), 1 + len(controls)))
    y = np.empty(pairs)

    for i in range(len(k)):
        log_strike = k[i]
        strike = math.exp(log_strike)
        sign = 1.0 if log_strike >= 0 else -1.0

        y[:] = 0.0
        for twin in range(2):
            for n in range(pairs):
                d2 = (log_forward[twin, n] - log_strike) * inverse_s[twin, n] - s[twin, n] / 2
                price, _ = black(sign, forward[twin, n], strike, d2, s[twin, n])
                y[n] += price / 2

        for column in range(1 + len(controls)):
            factor = y if column == 0 else controls[column - 1]
            total = 0.0
            for n in range(pairs):
                total += y[n] * factor[n]
            sums[i, column] = total

    return sums
