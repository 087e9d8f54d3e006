"""How the factors of a rule respond to an input that is spread evenly over a time step.

Let the kernel be Σ wᵢ exp(-xᵢt), and let eᵢ be the mean of exp(-xᵢt) over a step of length Δ. If
all factors Yⁱ receive the input I, evenly over the step, then

    Yⁱ ← exp(-xᵢΔ) Yⁱ + eᵢ I,

and the mean of Σ wᵢYⁱ over the step is Σ wᵢeᵢYⁱ + c I / Δ, with the old Yⁱ. Here
c = Σ wᵢ (1 - eᵢ) / xᵢ is the kernel, integrated twice over the step and divided by Δ.

The steps of a grid have only a few different lengths, so the tables have one row for each length.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mvapprox._base.checks import Array, Indices

# Below this xΔ, (1 - e) / (xΔ) comes from its series. The formula loses 1e-16 / (xΔ) to
# cancellation, and the series leaves out (xΔ)³ / 120.
_SERIES_BELOW = 1e-4

# A factor with a larger xΔ keeps under exp(-37) < 1e-16 of itself over a step.
FAST_ABOVE = 37


class Response(NamedTuple):
    """A simulation keeps one *state* for each slow node, and one for all the fast ones together.

    That is exact. A fast factor is I / (xΔ) after a step, so all fast ones are proportional.
    """

    weights: Array  # (states,)
    decay: Array  # (lengths, states): exp(-xΔ)
    mean_decay: Array  # (lengths, states): e
    same_step: Array  # (lengths,): c
    state_of_node: Indices  # (nodes,)
    factor_per_state: Array  # (nodes,): each factor is this multiple of its state


def _rates_times_lengths(nodes: Array, lengths: Array) -> Array:
    """xΔ in the shape (lengths, nodes), capped so that it cannot overflow."""
    return np.outer(lengths, np.minimum(nodes, 1e300 / max(lengths.max(), 1)))


def same_step_response(nodes: Array, weights: Array, lengths: Array) -> Array:
    """c for each length."""
    x_dt = _rates_times_lengths(nodes, lengths)

    # Each form is clipped so that it is finite where it is not used.
    by_series = 1 / 2 - x_dt / 6 + np.minimum(x_dt, 1) ** 2 / 24
    by_formula = (1 - special.exprel(-x_dt)) / np.maximum(x_dt, _SERIES_BELOW)
    return lengths * (np.where(x_dt < _SERIES_BELOW, by_series, by_formula) @ weights)


def response(nodes: Array, weights: Array, lengths: Array) -> Response:
    """For sorted nodes, and steps of these lengths."""
    slowest_fast_node = FAST_ABOVE / lengths.min()
    slow = int(np.sum(nodes < slowest_fast_node))
    factor_per_state = slowest_fast_node / np.maximum(nodes, slowest_fast_node)

    state_nodes = nodes[:slow]
    state_weights = weights[:slow]
    if slow < len(nodes):
        # A fast node acts on the next step in proportion to w / x².
        state_nodes = np.append(state_nodes, slowest_fast_node)
        state_weights = np.append(state_weights, weights[slow:] @ factor_per_state[slow:] ** 2)

    x_dt = _rates_times_lengths(state_nodes, lengths)
    return Response(
        weights=np.array(state_weights),
        decay=np.where(x_dt < FAST_ABOVE, np.exp(-x_dt), 0),
        mean_decay=special.exprel(-x_dt),
        same_step=same_step_response(nodes, weights, lengths),
        state_of_node=np.minimum(np.arange(len(nodes)), slow),
        factor_per_state=factor_per_state,
    )
