"""What a rule records about how it was built. None of it affects the rule's values."""

from typing import NamedTuple


class Purpose(NamedTuple):
    """The kernel and the maturities that a rule was built for. `usage.check_use` reads it."""

    H: float | None  # None if the kernel is not the fractional one
    shortest: float  # down to this maturity the rule is known to serve
    longest: float  # the horizon; infinite if the rule has none
    # If `markovian` built the rule: the parameters beside H that it was fitted to, which may be
    # none. Only that model can read them.
    matched: tuple[float, ...] | None = None


class Panels(NamedTuple):
    """The layout of one of the paper's Gaussian rules (Section 2.1)."""

    m: int  # nodes on each panel
    n: int  # panels
    xi_0: float  # the lower end of the first panel
    xi_n: float  # the upper end of the last
