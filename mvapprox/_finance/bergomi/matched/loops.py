"""The compiled loops of `step`, which defines the symbols.

X stands for the states of a `Response`. A step of length Δ has Y = Σ w ē X + b₀ z, and then sets
X ← decay X + ē √Δ z. Here ē is the response's `mean_decay`, and b₀ = 2a.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Indices, Records
from mvapprox._runtime.compiling import jit
from mvapprox._runtime.lanes import LANES, normal_pairs, rows, short_exp_pair, store_date
from mvapprox._volterra.response import Response

_UNDERFLOW = 1e-200  # a smaller product is set to zero, as subnormal numbers are slow


@jit
def covariances(tables: Response, lengths: Array, length_of_step: Indices) -> tuple[Array, Array]:
    """Each step's v̂ = Var Y, and the covariance of its Y with the states that it leaves.

    The shapes are (steps,) and (steps, states).
    """
    states = len(tables.weights)
    P = np.zeros((states, states))  # the covariance of the states
    v_hat = np.zeros(len(length_of_step))
    with_states = np.zeros((len(length_of_step), states))

    for step, length in enumerate(length_of_step):
        dt = lengths[length]
        decay = tables.decay[length]
        mean_decay = tables.mean_decay[length]
        same_step = tables.same_step[length]  # b₀ √Δ

        v_hat[step] = same_step * same_step / dt
        for i in range(states):
            with_old_state = 0.0
            for j in range(states):
                with_old_state += P[i, j] * tables.weights[j] * mean_decay[j]
                P[i, j] = decay[i] * decay[j] * P[i, j] + dt * mean_decay[i] * mean_decay[j]

            v_hat[step] += tables.weights[i] * mean_decay[i] * with_old_state
            with_states[step, i] = decay[i] * with_old_state + mean_decay[i] * same_step

    return v_hat, with_states


@jit
def sums_over_earlier_steps(
    tables: Response,
    lengths: Array,
    length_of_step: Indices,
    with_states: Array,
    levels: Array,
    regime_of_step: Indices,
    ratios: Array,
    sampled: Indices,
) -> tuple[Array, Array]:
    """Σ levelsᵢ √Δᵢ bⱼᵢ exp(Ĉᵢⱼ / 2) and Σ Δᵢ exp(Ĉᵢⱼ) over i < j, for each sampled step j.

    bⱼᵢ is the coefficient of zᵢ in Yⱼ, and Ĉᵢⱼ is the covariance of Yᵢ and Yⱼ. The terms of the
    two sums also get the root of the `Regimes`' ratio, and the ratio itself.
    """
    B = np.zeros(len(sampled))
    A = np.zeros(len(sampled))
    reach = np.empty(len(tables.weights))  # what each state after step i adds to Yⱼ

    for row, j in enumerate(sampled):
        for state in range(len(reach)):
            reach[state] = tables.weights[state] * tables.mean_decay[length_of_step[j], state]

        for i in range(j - 1, -1, -1):
            length = length_of_step[i]
            covariance = 0.0
            b_over_sqrt_dt = 0.0
            for state in range(len(reach)):
                covariance += reach[state] * with_states[i, state]
                b_over_sqrt_dt += reach[state] * tables.mean_decay[length, state]
                decayed = reach[state] * tables.decay[length, state]
                reach[state] = decayed if abs(decayed) > _UNDERFLOW else 0.0

            age = min(regime_of_step[j] - regime_of_step[i], ratios.shape[1] - 1)
            growth = math.exp(covariance / 2) * math.sqrt(ratios[regime_of_step[j], age])
            B[row] += levels[i] * lengths[length] * b_over_sqrt_dt * growth
            A[row] += lengths[length] * growth * growth

    return B, A


@jit
def fill_paths(
    generators: NDArray[np.uint64],
    tables: Response,
    lengths: Array,
    length_of_step: Indices,
    last_steps: Indices,
    steps: Records,
    sigma0: Array,
    intervals: Array,
    spot: Array,
    variance: Array,
    factors: Array,
) -> None:
    """Write one batch's rows of the last three arrays, which are shaped as in `Paths`.

    `sigma0` is each step's σ at Y = 0 and ε = 0, and `intervals` are the times between the dates.
    Given the rest, the terms σγw up to a date add up to one normal, so w is drawn once a date.
    """
    state_count = len(tables.weights)
    normals = rows(2, np.float32)  # z, and then ε
    w_normals = rows(2, np.float32)  # for two dates, as normals come in pairs
    exponential = rows(1, np.float32)

    for first in range(0, len(spot), LANES):
        used_lanes = min(LANES, len(spot) - first)
        spot[first : first + used_lanes, 0] = 1.0

        states = rows(state_count, np.float64)
        past_in_Y = rows(1, np.float64)
        z = rows(1, np.float64)
        log_spot = rows(1, np.float64)
        integrated = rows(1, np.float64)  # ∫V dt since the last date
        undrawn = rows(1, np.float64)  # Σ σ²γ² since the last date
        date = 0

        for step in range(len(steps)):
            normal_pairs(generators, normals)
            a = steps[step]["a"]
            e = steps[step]["e"]
            p = steps[step]["p"]
            beta = steps[step]["beta"]
            gamma_squared = steps[step]["gamma_squared"]
            m = steps[step]["m"]
            kappa = m**3 / 3
            level = sigma0[step]

            for n in range(LANES):
                z[n] = normals[n]
                exponential[n] = past_in_Y[n] / 2 + a * z[n] + e * normals[LANES + n]
            for n in range(LANES):
                exponential[n] = short_exp_pair(exponential[n])[0]

            for n in range(LANES):
                sigma = level * exponential[n]
                square = sigma * sigma
                capped = sigma if sigma < 1 else 1.0
                noise = p * z[n] + beta * normals[LANES + n] - m

                log_spot[n] += sigma * noise - square * (0.5 + kappa * capped)
                integrated[n] += square
                undrawn[n] += gamma_squared * square
                past_in_Y[n] = 0.0

            # Move the states, and add up their part in the next step's Y.
            length = length_of_step[step]
            next_length = length_of_step[min(step + 1, len(steps) - 1)]
            sqrt_dt = math.sqrt(lengths[length])
            for i in range(state_count):
                state = states[i * LANES : (i + 1) * LANES]
                decay = tables.decay[length, i]
                load = tables.mean_decay[length, i] * sqrt_dt
                reach = tables.weights[i] * tables.mean_decay[next_length, i]
                for n in range(LANES):
                    state[n] = decay * state[n] + load * z[n]
                    past_in_Y[n] += reach * state[n]

            if step != last_steps[date]:
                continue

            if date % 2 == 0:
                normal_pairs(generators, w_normals)
            w = w_normals[date % 2 * LANES :]
            for n in range(LANES):
                log_spot[n] += math.sqrt(undrawn[n]) * w[n]
                undrawn[n] = 0.0
            store_date(log_spot, integrated, 1 / intervals[date], spot, variance, first, date)

            for node in range(factors.shape[2]):
                state = states[tables.state_of_node[node] * LANES :]
                for n in range(used_lanes):
                    factors[first + n, date + 1, node] = tables.factor_per_state[node] * state[n]
            date += 1
