"""The compiled loop of `paths`. It advances LANES paths side by side."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Records
from mvapprox._runtime.compiling import jit
from mvapprox._runtime.lanes import LANES, exp, normal_pairs, rows, store_date
from mvapprox._volterra.gaussian_loops import advance


class PathLaw(NamedTuple):
    """A step has σ = sigma0 × exp(half_scale × X), where a Kalman filter gives X = ∫ G dW."""

    decay: Array  # shape (components,). This and the next two are the filter's `Innovations`.
    direct: Array  # shape (components,)
    gains: Array  # shape (steps, components)
    sigma0: Array  # shape (steps,)
    half_scale: float
    rho: float
    dt: float


@jit
def fill_paths(
    W_state: NDArray[np.uint64],
    B_state: NDArray[np.uint64],
    law: PathLaw,
    readouts: Records,
    spot: Array,
    variance: Array,
    factors: Array,
) -> None:
    """Write one batch's rows of the last three arrays, which are shaped as in `Paths`.

    The states are the generators of the two Brownian motions. `paths` describes the readouts, of
    which there is one for each stored factor.
    """
    steps = len(law.sigma0)
    steps_per_date = steps // variance.shape[1]
    per_year = 1 / (steps_per_date * law.dt)
    half_scale = law.half_scale
    rho = law.rho
    rho_bar = math.sqrt(1 - rho * rho)

    z = rows(2, np.float32)  # the filter's z₀, which is ΔW / √dt, and then its z₁
    B_normals = rows(2, np.float32)  # for two steps, as normals come in pairs

    for first in range(0, len(spot), LANES):
        components = rows(len(law.decay), np.float64)
        X = rows(1, np.float64)
        log_spot = rows(1, np.float64)
        integrated = rows(1, np.float64)  # ∫V dt since the last date
        spot[first : first + LANES, 0] = 1.0

        for step in range(steps):
            normal_pairs(W_state, z)
            if step % 2 == 0:
                normal_pairs(B_state, B_normals)
            b = B_normals[step % 2 * LANES :]

            sigma0 = law.sigma0[step]
            for n in range(LANES):
                sigma = sigma0 * exp(half_scale * X[n])
                log_spot[n] += sigma * (rho * z[n] + rho_bar * b[n] - sigma / 2)
                integrated[n] += sigma * sigma

            gain = law.gains[step]
            advance(components, X, z, law.decay, law.direct, gain)
            if (step + 1) % steps_per_date != 0:
                continue

            date = step // steps_per_date
            store_date(log_spot, integrated, per_year, spot, variance, first, date)

            surprise = gain.sum()  # its standard deviation
            for i in range(len(readouts)):
                per_component = readouts[i]["per_component"]
                per_z0 = readouts[i]["per_z0"]
                per_z1 = readouts[i]["surprise_covariance"] / surprise if surprise > 0 else 0.0
                start = min(i, len(law.decay) - 1) * LANES  # a fast factor has no component

                for n in range(min(LANES, len(spot) - first)):
                    regression = per_z0 * z[n] + per_z1 * z[n + LANES]
                    own = per_component * components[start + n]
                    factors[first + n, date + 1, i] = own + regression
