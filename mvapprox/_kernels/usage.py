"""Checks of a kernel or a rule that a user passes, and of what the rule is used for."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array

from .kernels import ExponentialSum, Kernel, PowerKernel, is_too_short
from .provenance import Purpose
from .ranges import MAX_N

# A rule may be used within this factor of its maturities without a warning.
_MATURITY_SLACK = 2.0

# And for an H this far from its own, so that one rule can serve while H is varied a little.
_HURST_SLACK = 0.05

# Rounding the number of panels can give a rule more nodes than were asked for.
_MOST_NODES = 2 * MAX_N

_HOW_TO_SILENCE = "If you do mean this kernel, pass ExponentialSum(rule.nodes, rule.weights)"


def check_kernel(kernel: object) -> Kernel:
    if not isinstance(kernel, Kernel):
        check.refuse("kernel", kernel, "a FractionalKernel, a MonotoneKernel or an ExponentialSum")
    return kernel


def check_rule(rule: object, limit: int = _MOST_NODES) -> ExponentialSum:
    """A rule of at most `limit` nodes."""
    if not isinstance(rule, ExponentialSum):
        check.refuse("rule", rule, "an ExponentialSum, such as mv.rules returns")
    if len(rule) > limit:
        check.refuse("the number of nodes in rule", len(rule), f"at most {limit:,} here")
    return rule


def _too_long(purpose: Purpose, maturities: Array) -> str | None:
    T = maturities.max(initial=0)
    if _MATURITY_SLACK * purpose.longest >= T:
        return None
    return (
        f"rule was built for the horizon T={purpose.longest:g}, and at T={T:g} it is far from the "
        f"kernel that it approximates: build it with T={T:g}"
    )


def other_hurst(purpose: Purpose, H: float | None, slack: float) -> str | None:
    if H is None or purpose.H is None or abs(H - purpose.H) <= slack:
        return None
    return (
        f"rule was built for H={purpose.H:.12g}, so the result is not that of H={H:.12g}: change "
        "the rough model, and call markovian or build the rule again"
    )


def _too_short(rule: ExponentialSum, purpose: Purpose, maturities: Array) -> str | None:
    positive = maturities[maturities > 0]
    if purpose.H is None:
        short = positive[positive < purpose.shortest]  # measured when the rule was built
    else:
        short = positive[positive < purpose.shortest / _MATURITY_SLACK]
        if len(short):
            short = short[is_too_short(PowerKernel(purpose.H), rule, short, purpose.shortest)]

    if not len(short):
        return None
    return (
        f"rule was built for longer maturities, and at T={short.min():g} it is much further from "
        "the kernel that it approximates: build it for that maturity or with more nodes, or give "
        "rules.pricing the range T=(shortest, longest)"
    )


def not_its_model(purpose: Purpose, maturities: Array) -> str | None:
    """A rule that was fitted to one model's prices is no good approximation of the kernel."""
    if not purpose.matched:
        return None
    return "rule was built by a model's markovian, and serves only that model's prices"


def warn_of_misuse(complaint: str | None) -> None:
    if complaint:
        check.warn(f"{complaint}. {_HOW_TO_SILENCE}")


_Rule = TypeVar("_Rule", bound=ExponentialSum | None)


def check_use(
    rule: _Rule,
    T: float | Array,
    H: float | None = None,
    limit: int | None = None,
    mismatch: Callable[[Purpose, Array], str | None] = not_its_model,
) -> _Rule:
    """Check a rule, or None, and warn once if it was built for something else.

    T holds all the maturities of a call. H is that of the kernel which the rule replaces, if the
    caller knows it. `limit` is the most nodes that the caller can take. A model that fits rules to
    its own prices passes `mismatch`, which says if such a rule does not suit it.
    """
    if rule is None:
        return rule

    purpose = check_rule(rule, limit or _MOST_NODES)._purpose
    if purpose is None:
        return rule

    maturities = np.ravel(T)
    warn_of_misuse(
        mismatch(purpose, maturities)
        or _too_long(purpose, maturities)
        or other_hurst(purpose, H, _HURST_SLACK)
        or _too_short(rule, purpose, maturities)
    )
    return rule
