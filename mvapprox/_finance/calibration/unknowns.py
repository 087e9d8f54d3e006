"""What a fit moves, as one bounded vector x.

x holds the free parameters, in the order of the model's fields. If the forward variance curve is
free too, the logarithms of its levels follow.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Generic, TypeVar

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Mask
from mvapprox._finance.model import Model, ParameterRange

from .levels import Levels
from .quotes import Quotes

_Model = TypeVar("_Model", bound=Model)

_Limits = dict[str, tuple[float, float]]  # the user's bounds, by name

_CURVE = "xi"  # the name of the field that holds a model's forward variance curve

# Distances from a bound, in units of a parameter's scale.
_AT_BOUND = 0.02  # the search stays strictly inside, so this near counts as at the bound
# A start on a bound can hide a slope: without volatility of variance, say, the correlation has no
# effect. So a start is moved this far inside.
_START_MARGIN = 2 * _AT_BOUND

# The range of one level of the curve.
_LOWEST_LEVEL = 1e-3  # of its expiry's implied variance
_VANISHING_LEVEL = 10  # times the lowest. Quotes hardly depend on it, so it counts as at the bound.
_HIGHEST_LOG_LEVEL = 4.6  # just under log(100), the most that a curve accepts
_LOG_LEVEL_SCALE = 0.5  # large for a scale, as a quote depends on the mean of many levels

# Parameters of one role need maturities this factor apart. In a rough model a Hurst parameter that
# is wrong by 0.2 then costs a quarter of a volatility point, as much as a good fit errs.
_MATURITY_SPAN = 2


def parameter_names(model: Model) -> list[str]:
    """The fields that a fit could move. One that is None is not used by this form of the model."""
    known = {*model._parameter_ranges(variance=1.0), _CURVE}  # any variance gives the same names
    names = [field.name for field in fields(model)]
    return [name for name in names if name in known and getattr(model, name) is not None]


def _free_names(model: Model, fixed: object) -> list[str]:
    """Check the argument `fixed`, and return the other parameters, with the curve."""
    names = parameter_names(model)
    held = [fixed] if isinstance(fixed, str) else fixed
    if not (isinstance(held, list | tuple | set | frozenset) and all(x in names for x in held)):
        check.refuse("fixed", fixed, f"a tuple of names among {', '.join(names)}")

    free = [name for name in names if name not in held]
    for name in free:
        if name != _CURVE and callable(getattr(model, name)):
            check.refuse("fixed", fixed, f'a tuple with "{name}", as a function cannot be fitted')
    return free


def _checked_bounds(bounds: object, free: list[str]) -> _Limits:
    """Check the argument `bounds`. An end that is None or infinite is open."""
    if bounds is None:
        return {}
    allowed = f"a dictionary from some of {', '.join(free)} to (low, high), with low < high"
    if not (isinstance(bounds, Mapping) and all(name in free for name in bounds)):
        check.refuse("bounds", bounds, allowed)

    limits = {}
    for name, pair in bounds.items():
        if not (isinstance(pair, tuple | list | np.ndarray) and np.shape(pair)[:1] == (2,)):
            check.refuse("bounds", bounds, allowed)
        low, high = (
            open_end if end is None or end == open_end else check.real("bounds", end)
            for end, open_end in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if not low < high:
            check.refuse("bounds", bounds, f"{allowed}; use fixed for a single value")
        limits[name] = (low, high)
    return limits


def _narrowed(low: float, high: float, name: str, limits: _Limits) -> tuple[float, float]:
    """The part of [low, high] that the user's bounds leave."""
    given_low, given_high = limits.get(name, (low, high))
    if given_high <= low or high <= given_low:
        allowed = f"such that they leave {name} some of [{low:.3g}, {high:.3g}]"
        check.refuse("bounds", {name: limits[name]}, allowed)
    return max(low, given_low), min(high, given_high)


def _within(entry: ParameterRange, name: str, limits: _Limits) -> ParameterRange:
    low, high = _narrowed(entry.low, entry.high, name, limits)
    return entry._replace(low=low, high=high, scale=min(entry.scale, high - low))


def _log_level_ranges(levels: Levels, limits: _Limits) -> list[ParameterRange]:
    ranges = []
    for variance, start in zip(levels.implied_variances, levels.starting_values(), strict=True):
        ends = _narrowed(_LOWEST_LEVEL * variance, math.exp(_HIGHEST_LOG_LEVEL), _CURVE, limits)
        low, high = np.log(ends)
        scale = min(_LOG_LEVEL_SCALE, high - low)
        ranges.append(ParameterRange(low=low, high=high, scale=scale, typical=np.log(start)))
    return ranges


class Unknowns(Generic[_Model]):
    """The layout of x, with its bounds, scales and two starts, each of the shape (unknowns,)."""

    def __init__(self, model: _Model, quotes: Quotes, fixed: object, bounds: object = None) -> None:
        self._model = model
        self._quote_count = len(quotes.vols)
        self.levels = Levels.for_quotes(quotes)

        free = _free_names(model, fixed)
        self.has_curve = _CURVE in free
        self.names = [name for name in free if name != _CURVE]

        market_variance = float(self.levels.implied_variances.mean())
        self._ranges = model._parameter_ranges(market_variance)
        limits = _checked_bounds(bounds, free)
        ranges = [_within(self._ranges[name], name, limits) for name in self.names]
        given = [getattr(model, name) for name in self.names]

        if self.has_curve:
            # The quotes at the money are a better start than the model's own curve.
            level_ranges = _log_level_ranges(self.levels, limits)
            ranges += level_ranges
            given += [level.typical for level in level_ranges]

        self.low = np.array([entry.low for entry in ranges], float)
        self.high = np.array([entry.high for entry in ranges], float)
        self.scale = np.array([entry.scale for entry in ranges], float)

        self.start = self._moved_inside(given)
        self.typical_start = self._moved_inside([entry.typical for entry in ranges])

    def _moved_inside(self, values: list[float]) -> Array:
        margin = _START_MARGIN * self.scale
        return np.clip(np.array(values, float), self.low + margin, self.high - margin)

    def parameter_part(self, x: Array) -> Array:
        return x[: len(self.names)]

    def level_part(self, x: Array) -> Array:
        """The log levels. It is empty if no curve is fitted."""
        return x[len(self.names) :]

    def model(self, x: Array) -> _Model:
        """The given model, with the values in x."""
        parameters = self.parameter_part(x).tolist()
        values = dict(zip(self.names, parameters, strict=True))
        if self.has_curve:
            values[_CURVE] = self.levels.curve(self.level_part(x))
        return replace(self._model, **values)

    def final_model(self, x: Array) -> _Model:
        """The same, with a curve that can be used beyond the last expiry."""
        if not self.has_curve:
            return self.model(x)
        curve = self.levels.continued(self.levels.curve(self.level_part(x)))
        return replace(self.model(x), **{_CURVE: curve})

    def near_bounds(self, x: Array) -> Mask:
        """For each unknown, whether it is at or next to a bound."""
        near = np.minimum(x - self.low, self.high - x) < _AT_BOUND * self.scale
        lowest = np.log(_VANISHING_LEVEL * _LOWEST_LEVEL * self.levels.implied_variances)
        if self.has_curve:
            near[len(self.names) :] |= self.level_part(x) < lowest
        return near

    def at_bounds(self, x: Array) -> tuple[str, ...]:
        """The parameters at or next to a bound, and the curve if any of its levels is."""
        near = self.near_bounds(x)
        names = [name for index, name in enumerate(self.names) if near[index]]
        if near[len(self.names) :].any():
            names.append(_CURVE)
        return tuple(names)

    def at_unusual_bound(self, x: Array) -> bool:
        """Whether x is at a bound that suggests a false optimum.

        The curve's bounds do not. A level vanishes whenever the quoted total variance falls.
        """
        names = [name for name in self.at_bounds(x) if name != _CURVE]
        return not all(self._ranges[name].often_at_bound for name in names)

    def warn_if_undetermined(self) -> None:
        """Warn if the quotes are too few, or their maturities too close, for what is free."""
        count = len(self.start)
        ends = self.levels.ends
        if self._quote_count < count:
            check.warn(f"{self._quote_count} quotes cannot determine {count} parameters: use fixed")
        elif ends[-1] < _MATURITY_SPAN * ends[0]:
            self._warn_of_shared_roles()

    def _warn_of_shared_roles(self) -> None:
        names_by_role: dict[str, list[str]] = {}
        for name in self.names:
            role = self._ranges[name].role
            if role is not None:
                names_by_role.setdefault(role, []).append(name)

        groups = [", ".join(names) for names in names_by_role.values() if len(names) > 1]
        if groups:
            check.warn(
                f"maturities within a factor of {_MATURITY_SPAN} cannot tell "
                f"{' apart, nor '.join(groups)} apart, so other values may fit as well: "
                "add expiries, or use fixed"
            )
