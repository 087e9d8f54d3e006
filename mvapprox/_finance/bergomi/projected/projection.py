"""The scheme of `cells` on a fine and a coarse grid, which share one path of W.

Their difference is then almost free of noise, and serves to extrapolate and to estimate the bias.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mvapprox._base.checks import Array, Records
from mvapprox._finance.bergomi.moments import averaging_matrix, cell_moments, with_regimes
from mvapprox._finance.bergomi.parameters import Parameters, integrated_xi
from mvapprox._kernels.kernels import ExponentialSum

from .cells import CELL, Coefficients, coefficients
from .partition import Partition

# The places on an array's axis of grids.
FINE = 0
COARSE = 1

_MOST_CACHED_STEPS = 64  # larger schemes take much memory, and little time beside their paths


@dataclass(frozen=True)
class Projection:
    """The scheme on n cells and on n / 2, driven by the same n independent normals u."""

    cells: Records  # shape (3n / 2,): the fine cells, and then the coarse ones
    matrix: NDArray[np.float32]  # shape (3n, n): from u to each cell's z, and then to its Y / 2
    total_variance: float  # the integral of xi up to T
    typical_deviation: float  # √Σ (E σ)², which is far below √∫ξ if V is very dispersed

    @property
    def steps(self) -> int:
        """n, the number of fine cells."""
        return self.matrix.shape[1]

    def with_volatility_times(self, factor: float) -> Self:
        """The scheme for the curve ξ × factor². Nothing else depends on the curve's scale."""
        cells = self.cells.copy()
        cells["sigma0"] *= factor
        return replace(self, cells=cells)


def _on_equal_cells(
    model: Parameters, T: float, n: int, rule: ExponentialSum | None
) -> tuple[Coefficients, Coefficients]:
    times = np.linspace(0, T, n + 1)
    dt = np.full(n, T / n)
    moments = cell_moments(model, rule, times[:-1], dt)

    b = averaging_matrix(model, rule, times)
    fine = coefficients(moments, b, model.rho, dt)
    return fine, coefficients(moments.coarsened(), _coarsened(b), model.rho, 2 * dt[::2])


# A calibration moves xi more often than the other parameters.
cached_on_equal_cells = lru_cache(maxsize=256)(_on_equal_cells)


def _coarsened(b: Array) -> Array:
    """An averaging matrix for cells that are merged in pairs of equal length."""
    half = len(b) // 2
    return b.reshape(half, 2, half, 2).sum(axis=(1, 3)) / (2 * math.sqrt(2))


@lru_cache(maxsize=8)
def _cosines(n: int) -> Array:
    return np.asarray(fft.idct(np.eye(n), norm="ortho", axis=0))


def _basis(xi: Array) -> Array:
    """The orthogonal matrix from u to the fine cells' z.

    The first coordinates of a Sobol point are the most evenly spread, so they should affect the
    price most. The columns are therefore cosines of rising frequency. A Householder reflection
    turns the first of them to √xi, the direction in which z moves the spot.
    """
    cosines = _cosines(len(xi))
    axis = cosines[:, 0] + np.sqrt(xi / xi.sum())
    return np.outer(2 * axis / (axis @ axis), axis @ cosines) - cosines


def assemble(
    fine: Coefficients, coarse: Coefficients, xi: Array, xi_of_basis: Array | None = None
) -> Projection:
    """`xi` is the integral of the forward variance over each fine cell.

    With another scheme's xi as `xi_of_basis`, the same u gives both schemes the same z.
    """
    n = len(xi)
    cells = np.empty(n + n // 2, CELL)
    cells[:n] = fine.cells
    cells[n:] = coarse.cells
    cells["sigma0"] *= np.sqrt(np.append(xi, xi[::2] + xi[1::2]))

    fine_z = _basis(xi if xi_of_basis is None else xi_of_basis)
    coarse_z = (fine_z[::2] + fine_z[1::2]) / math.sqrt(2)
    matrix = np.vstack([fine_z, coarse_z, fine.b @ fine_z / 2, coarse.b @ coarse_z / 2])

    typical_deviation = math.sqrt(xi @ fine.cells["sigma0"])  # that is exp(-v̂ / 4)
    return Projection(cells, matrix.astype(np.float32, order="C"), xi.sum(), typical_deviation)


def _on_both_grids(
    model: Parameters, rule: ExponentialSum | None, partition: Partition, n: int
) -> tuple[Coefficients, Coefficients]:
    if partition.is_plain:
        both_grids = cached_on_equal_cells if n <= _MOST_CACHED_STEPS else _on_equal_cells
        without_curve = Parameters(H=model.H, eta=model.eta, rho=model.rho, xi=1.0)
        return both_grids(without_curve, partition.times[-1], n, rule)

    def on_grid(grid: Partition) -> Coefficients:
        cells = (grid.times[:-1], np.diff(grid.times))
        moments = with_regimes(cell_moments(model, rule, *cells), model, rule, *cells, grid.regimes)
        b = averaging_matrix(model, rule, grid.times)
        return coefficients(moments, b, model.rho, np.diff(grid.times), grid.regimes.pair_ratios())

    return on_grid(partition.cut_into(n)), on_grid(partition.cut_into(n // 2))


def project_on(
    model: Parameters, rule: ExponentialSum | None, partition: Partition, n: int
) -> Projection:
    """The scheme on n cells, where n is an even multiple of the partition's."""
    xi = integrated_xi(model, partition.cut_into(n).times)
    return assemble(*_on_both_grids(model, rule, partition, n), xi)


def project_earlier(
    model: Parameters, rule: ExponentialSum | None, partition: Partition, n: int, share: float
) -> Projection:
    """That scheme on the same z, with the last regime shorter by this share.

    The curve counts as constant in each cell of the partition. Otherwise a fall just before the
    end would leave almost no variance to take away, and a difference would be mostly noise.
    """
    shorter = partition.shortened(share)
    xi = integrated_xi(model, partition.cut_into(n).times).reshape(len(partition), -1)

    before = xi.sum(axis=1)
    after = np.diff(np.interp(shorter.times, partition.times, np.append(0, np.cumsum(before))))
    factors = np.divide(after, before, out=np.ones(len(before)), where=before > 0)

    grids = _on_both_grids(model, rule, shorter, n)
    return assemble(*grids, np.ravel(factors[:, None] * xi), xi_of_basis=xi.ravel())
