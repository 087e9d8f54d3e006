"""The convolution with a sum of exponentials, as a matrix on a mesh.

For one node x, the convolution at a time t in a panel that starts at s is

    ∫ exp(-x (t - r)) f(r) dr over [s, t]   +   exp(-x (t - s)) × (the convolution at s).

The first term is exact for a polynomial f, by `decay_moments`. It gives the matrix's diagonal
blocks. The second carries the past from panel to panel, and gives the blocks below them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array

from .legendre_integrals import decay_moments
from .mesh import Mesh

# More nodes at a time cost fewer calls, and more memory for a large rule.
_NODES_PER_BLOCK = 256


class _NodeTables(NamedTuple):
    """All that depends on the nodes but not on their weights."""

    decays: Array  # (panels, points, nodes): from a panel's start to each of its points
    moments: Array  # (orders, panels, points, nodes): `decay_moments` over the same stretches
    at_panel_end: Array  # (nodes, size): what each value of f adds by the end of its own panel
    # For each panel, how many nodes have not decayed to zero by its first point. These are the
    # first so many, as nodes are sorted, and ever fewer, as panels widen.
    surviving: list[int]


@lru_cache(maxsize=8)
def _node_tables(mesh: Mesh, node_bytes: bytes) -> _NodeTables:
    """These are kept, since the fractional kernel has the same nodes whatever H and T are."""
    nodes = np.frombuffer(node_bytes)
    decays, moments = decay_moments(mesh.elapsed[:, :, None] * nodes, mesh.points)

    whole_panel_moments = moments[:, :, -1].swapaxes(0, 1)  # (panels, orders, nodes)
    at_panel_end = mesh.to_legendre[-1].T @ whole_panel_moments
    at_panel_end *= mesh.widths[:, None, None]

    return _NodeTables(
        decays=decays,
        moments=moments,
        at_panel_end=at_panel_end.reshape(mesh.size, -1).T.copy(),
        surviving=np.count_nonzero(decays[:, 0], axis=1).tolist(),
    )


def _matrix_of_block(mesh: Mesh, nodes: Array, weights: Array) -> Array:
    tables = _node_tables(mesh, nodes.tobytes())
    kernel_moments = (tables.moments @ weights * mesh.elapsed).T  # (points, panels, orders)
    diagonal_blocks = kernel_moments @ mesh.to_legendre  # (points, panels, points)

    # (nodes, size): what each earlier value of f adds to each node's term at the panel's start.
    carried = tables.at_panel_end * weights[:, None]
    matrix = np.zeros((mesh.panels, mesh.points, mesh.size))
    for panel, surviving in enumerate(tables.surviving):
        first = panel * mesh.points
        past = carried[:surviving, :first]
        decays = tables.decays[panel, :, :surviving]

        matrix[panel, :, :first] = decays @ past
        matrix[panel, :, first : first + mesh.points] = diagonal_blocks[:, panel]
        past *= decays[-1, :, None]  # in place: on to the next panel's start
    return matrix.reshape(mesh.size, mesh.size)


def convolution_matrix(mesh: Mesh, nodes: Array, weights: Array) -> Array:
    """The matrix that takes f to Ĝ ∗ f, for Ĝ(t) = Σ weights × exp(-nodes t) with sorted nodes.

    It has the shape (size, size), and is block lower triangular, with a block for each panel.
    """
    matrix = _matrix_of_block(mesh, nodes[:_NODES_PER_BLOCK], weights[:_NODES_PER_BLOCK])
    for first in range(_NODES_PER_BLOCK, len(nodes), _NODES_PER_BLOCK):
        block = slice(first, first + _NODES_PER_BLOCK)
        matrix += _matrix_of_block(mesh, nodes[block], weights[block])
    return matrix
