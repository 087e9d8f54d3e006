"""The coarsest cells of the projected scheme. Every grid of a maturity cuts each into equal parts.

They are equal on a gentle curve. An event gets short cells of its own: within a long cell the
scheme would misplace it on every grid alike, and comparing two grids would not show that.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters, integrated_xi
from mvapprox._finance.bergomi.regimes import Regimes, regimes
from mvapprox._finance.options.steps import resolved_grid
from mvapprox._finance.options.time_grid import TimeGrid

EQUAL_CELLS = 16
_MOST_CELLS = 128  # the scheme's matrix grows with the square of this


@dataclass(frozen=True)
class Partition:
    times: Array  # shape (cells + 1,)
    regimes: Regimes

    def __len__(self) -> int:
        return len(self.times) - 1

    @property
    def is_plain(self) -> bool:
        """Whether the cells are equal, and the curve counts as flat."""
        return len(self) == EQUAL_CELLS and len(self.regimes.starts) == 1

    def cut_into(self, cells: int) -> Self:
        """The same with this many cells, a multiple of the present number."""
        parts = cells // len(self)
        starts = self.times[:-1, None] + np.outer(np.diff(self.times), np.arange(parts) / parts)
        of_cell = np.repeat(self.regimes.of_cell, parts)
        return type(self)(np.append(starts, self.times[-1]), self.regimes._replace(of_cell=of_cell))

    def shortened(self, share: float) -> Self:
        """With the last regime shorter by this share. All earlier cells stay where they are."""
        since_start = np.maximum(self.times - self.regimes.starts[-1], 0)
        return replace(self, times=self.times - share * since_start)


def partition_for(model: Parameters, T: float) -> Partition:
    def variances(grid: TimeGrid) -> Array:
        return integrated_xi(model, grid.times)

    grid = resolved_grid(np.array([T]), EQUAL_CELLS, variances, _MOST_CELLS)
    return Partition(grid.times, regimes(grid.times, variances(grid)))
