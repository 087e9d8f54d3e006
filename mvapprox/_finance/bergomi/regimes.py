"""Where the forward variance changes so much that the schemes' moments must allow for it.

Both schemes give each cell what it lacks of two moments. Part of that is a covariance with earlier
cells, and is proportional to their ξ or √ξ. Taking ξ as flat is harmless on a gentle curve. But an
event with fifty times the usual variance would get fifty times too much from the days before it.

So we group the cells into *regimes*, in each of which ξ stays within a factor of two, and take ξ as
flat only within a regime. A gentle curve has one regime, and its coefficients do not depend on it.
"""

from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Indices

_LARGEST_RATIO = 2.0  # of a cell's ξ to that of the first cell in its regime, either way
_LOWEST_LEVEL = 1e-3  # of the mean ξ. A cell with less adds too little to matter.

# So many earlier regimes are told apart. The schemes miss little of the covariance with still older
# cells, so those count as if they were in the present regime.
REMEMBERED = 4


class Regimes(NamedTuple):
    of_cell: Indices  # shape (cells,), from zero
    starts: Array  # shape (regimes,), in time
    # Shape (regimes, REMEMBERED + 2). The entry [r, q] is ξ in the regime r - q, over ξ in r. The
    # first column is one, and so is the last, which stands for all older regimes.
    ratios: Array

    def pair_ratios(self) -> Array:
        """The entry [j, i] is the ratio for an earlier cell i, as the cell j sees it."""
        age = np.clip(self.of_cell[:, None] - self.of_cell, 0, REMEMBERED + 1)
        return self.ratios[self.of_cell[:, None], age]


def regimes(times: Array, xi: Array) -> Regimes:
    """From the ends of the cells, and the integral of ξ over each."""
    levels = np.maximum(xi / np.diff(times), _LOWEST_LEVEL * xi.sum() / times[-1]).tolist()

    firsts = [0]
    for cell, level in enumerate(levels):
        if not 1 / _LARGEST_RATIO < level / levels[firsts[-1]] < _LARGEST_RATIO:
            firsts.append(cell)

    of_cell = np.searchsorted(firsts, np.arange(len(xi)), side="right") - 1
    means = np.bincount(of_cell, levels) / np.bincount(of_cell)

    ratios = np.ones((len(firsts), REMEMBERED + 2))
    for age in range(1, REMEMBERED + 1):
        ratios[age:, age] = means[:-age] / means[age:]
    return Regimes(of_cell, times[firsts], ratios)
