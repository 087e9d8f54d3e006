"""Short ways to the library's private schemes, for the tests of several folders."""

import numpy as np

from mvapprox._finance.bergomi.projected.partition import EQUAL_CELLS, Partition
from mvapprox._finance.bergomi.projected.projection import project_on
from mvapprox._finance.bergomi.regimes import regimes


def project(model, T, n, rule):
    """The projected scheme on n equal cells, whatever the curve. n is a multiple of 16."""
    times = np.linspace(0, T, EQUAL_CELLS + 1)
    return project_on(model, rule, Partition(times, regimes(times, np.diff(times))), n)
