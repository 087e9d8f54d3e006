"""The compiled loop of the inverse Gaussian scheme. `paths` derives it, and defines the symbols.

The loop advances LANES paths side by side. Each loop over the lanes is innermost and has no early
exit, so that the compiler can vectorise it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Indices
from mvapprox._runtime.compiling import jit
from mvapprox._runtime.lanes import LANES, normal_pairs, radius, rows, store_date, uniforms
from mvapprox._volterra.response import Response

# The guard aims to leave the next α positive for a Z within this many standard deviations. With
# fewer the variance rests at zero more often, which overstates it. More overstate the skew.
_GUARDED_DEVIATIONS = 2.0

# Floors for divisors that can be zero. The first leaves room to multiply a quotient further.
_SMALL = 1e-100
_TINY = 1e-300
_TINY_SINGLE = 1e-36


class Schedule(NamedTuple):
    """The coefficients of all the steps of a grid."""

    lam: float
    nu: float
    rho: float
    intervals: Array  # (dates,): the time since the date before
    last_steps: Indices  # (dates,): the step that ends on each

    # One entry, or one row, for each different length of step.
    lengths: Array  # Δ
    response: Response
    damping: Array  # 1 / (1 + cλ)
    least_kappa: Array  # κ₀
    largest_kappa: Array  # the most to which the guard may raise κ

    # One entry for each step.
    length_of_step: Indices
    drift: Array  # the input's part that is not random: ∫θ dt, or λ ∫ξ dt
    baseline: Array  # U without the factors: v0 Δ, or ∫ξ dt
    alpha_scale: Array  # 1, or less to keep the mean on a falling curve


@jit
def fill_means(plan: Schedule, means: Array) -> None:
    """Write each step's E U. The step is linear, so that is the path on which Z is zero."""
    tables = plan.response
    states = np.zeros(len(tables.weights))

    for step, length in enumerate(plan.length_of_step):
        past_in_U = 0.0
        for i in range(len(states)):
            past_in_U += (
                plan.lengths[length] * tables.weights[i] * tables.mean_decay[length, i] * states[i]
            )

        from_drift = tables.same_step[length] * plan.drift[step]
        means[step] = (plan.baseline[step] + past_in_U + from_drift) * plan.damping[length]

        step_input = plan.drift[step] - plan.lam * means[step]
        for i in range(len(states)):
            states[i] *= tables.decay[length, i]
            states[i] += tables.mean_decay[length, i] * step_input


@jit
def fill_paths(
    generators: NDArray[np.uint64], plan: Schedule, spot: Array, variance: Array, factors: Array
) -> Array:
    """Simulate one batch of paths into the last three arguments.

    Parameters
    ----------
    generators
        The lanes' random states, from `seed_lanes`.
    spot, variance, factors
        As in `Paths`, with the shapes (paths, dates + 1), (paths, dates) and
        (paths, dates + 1, nodes or 0). The factors at time 0 are not written.

    Returns
    -------
    ndarray, shape (steps,)
        The sum of the deficits max(-α, 0) over all lanes, also those beyond the last path.
    """
    tables = plan.response
    lam = plan.lam
    nu = plan.nu
    rho = plan.rho
    rho_complement = math.sqrt(1 - rho * rho)
    steps = len(plan.baseline)
    state_count = len(tables.weights)

    deficits = np.zeros(steps)
    normals = rows(2, np.float32)  # z, and then z'
    radii = rows(1, np.float32)
    spot_normals = rows(2, np.float32)  # for two steps, as normals come in pairs

    for first_path in range(0, len(spot), LANES):
        used_lanes = min(LANES, len(spot) - first_path)
        for n in range(used_lanes):
            spot[first_path + n, 0] = 1.0

        states = rows(state_count, np.float64)
        past_in_U = rows(1, np.float64)  # what the earlier inputs add to this step's U
        past_in_next_U = rows(1, np.float64)  # and to the next step's
        inputs = rows(1, np.float64)  # I
        log_spot = rows(1, np.float64)
        U_since_date = rows(1, np.float64)
        date = 0

        for step in range(steps):
            normal_pairs(generators, normals)
            uniforms(generators, radii)
            for n in range(LANES):
                radii[n] = radius(radii[n])
            if step % 2 == 0:
                normal_pairs(generators, spot_normals)
            spot_normal = spot_normals[step % 2 * LANES :]

            next_step = min(step + 1, steps - 1)
            length = plan.length_of_step[step]
            next_length = plan.length_of_step[next_step]
            third_length = plan.length_of_step[min(step + 2, steps - 1)]
            next_dt = plan.lengths[next_length]
            third_dt = plan.lengths[third_length]

            c = tables.same_step[length]
            damping = plan.damping[length]
            least_kappa = plan.least_kappa[length]
            largest_kappa = plan.largest_kappa[length]
            drift = plan.drift[step]
            baseline = plan.baseline[step]
            alpha_scale = plan.alpha_scale[step]

            # For the guard: what a unit of input adds to the next step's U, and what is certain
            # in that U. The next drift is taken at this step's rate.
            r = 0.0
            for i in range(state_count):
                reach = next_dt * tables.weights[i] * tables.mean_decay[next_length, i]
                r += reach * tables.mean_decay[length, i]
            next_c = tables.same_step[next_length] * next_dt / plan.lengths[length]
            certain_in_next_U = plan.baseline[next_step] + (next_c + r) * drift
            Z_per_next_U = 1 / max(r * nu, _SMALL)

            deficit = 0.0
            for n in range(LANES):
                # The mean of U.
                alpha = (baseline + past_in_U[n] + c * drift) * damping
                deficit -= alpha if alpha < 0 else 0.0
                alpha = alpha_scale * alpha if alpha > 0 else 0.0

                # The guard. If we neglect -λU in the input, the next α is zero at Z = -L. A draw
                # g standard deviations down has Z = -g√U. Put that and Z = -L into U = α + κZ, to
                # find that it stays above -L if κ ≥ α/L - L/g².
                next_U_without_Z = certain_in_next_U + past_in_next_U[n]
                L = max(next_U_without_Z * Z_per_next_U, _SMALL)
                safe_kappa = alpha / L - L * (1 / _GUARDED_DEVIATIONS**2)
                kappa = min(max(safe_kappa, least_kappa), largest_kappa)

                # The draw, with s and R both multiplied by κ. Single precision is enough for y.
                s = np.float32(2) * math.sqrt(np.float32(alpha))
                R = np.float32(kappa) * radii[n]
                norm = math.sqrt(s * s + R * R + np.float32(_TINY_SINGLE))
                y = np.float64((s * normals[n] - R * abs(normals[LANES + n])) / norm)

                # The two roots have the product -α, which gives the smaller without cancellation.
                larger = (kappa * abs(y) + math.sqrt((kappa * y) ** 2 + 4 * alpha)) / 2
                sqrt_U = larger if y > 0 else alpha / (larger + _TINY)
                U = sqrt_U * sqrt_U
                Z = sqrt_U * y

                inputs[n] = drift - lam * U + nu * Z
                log_spot[n] += rho * Z + rho_complement * sqrt_U * spot_normal[n] - U / 2
                U_since_date[n] += U
            deficits[step] += deficit

            # Move the factors, and add up their parts in the two steps to come.
            for n in range(LANES):
                past_in_U[n] = 0.0
                past_in_next_U[n] = 0.0
            for i in range(state_count):
                state = states[i * LANES : (i + 1) * LANES]
                decay = tables.decay[length, i]
                load = tables.mean_decay[length, i]
                reach = next_dt * tables.weights[i] * tables.mean_decay[next_length, i]
                later_reach = third_dt * tables.weights[i] * tables.mean_decay[third_length, i]
                later_reach *= tables.decay[next_length, i]
                for n in range(LANES):
                    state[n] = decay * state[n] + load * inputs[n]
                    past_in_U[n] += reach * state[n]
                    past_in_next_U[n] += later_reach * state[n]

            # Store a date. `store_date` also sets U_since_date back to zero.
            if step == plan.last_steps[date]:
                per_year = 1 / plan.intervals[date]
                store_date(log_spot, U_since_date, per_year, spot, variance, first_path, date)
                for node in range(factors.shape[2]):
                    state = states[tables.state_of_node[node] * LANES :]
                    multiple = tables.factor_per_state[node]
                    for n in range(used_lanes):
                        factors[first_path + n, date + 1, node] = multiple * state[n]
                date += 1

    return deficits
