"""What a model's `simulate` is asked for: checked, and then filled batch by batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._base.records import store
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.ranges import MATURITIES, check_maturity
from mvapprox._runtime import batches, memory

from .paths import Origin, Paths
from .time_grid import TimeGrid

# Two times that differ by a smaller share are the same, and differ only by their rounding.
_SAME_TIME = 1e-12


def _equal_dates(T: float, count: int) -> Array:
    return np.linspace(0, T, count + 1)[1:]


def _is_single(dates: object) -> bool:
    return not hasattr(dates, "__len__") or getattr(dates, "ndim", None) == 0


def _checked_times(dates: object) -> Array:
    """The times after zero."""
    shortest, longest = MATURITIES
    times = check.vector("dates", dates, 0, longest)

    too_close = np.flatnonzero(np.diff(times) <= _SAME_TIME * times[1:])
    if len(too_close):
        row = too_close[0] + 1
        where = f" after {times[row - 1]:g}{check.place(row, times.shape)}"
        check.refuse("dates", times[row], "increasing, with no time repeated", where)

    times = times[times > 0]
    if len(times) == 0 or times[0] < shortest:
        check.refuse("dates", dates, f"times in years, of which the first is at least {shortest:g}")
    return times


def _check_last_date(T: object, last: float) -> None:
    if T is not None and abs(check_maturity(T) - last) > _SAME_TIME * last:
        check.refuse("T", T, f"None, or the last date, {last:.12g}")


def _refuse_any(reason: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            check.refuse(name, value, f"None when {reason}")


@dataclass(frozen=True)
class Draw:
    """The dates, the time steps and the random numbers: all that `like` takes over."""

    dates: Array  # the stored times after zero
    steps: int | None  # how many equal steps; None if the model is to choose them
    paths: int
    seed: SeedSequence
    origin: Origin | None = None  # of the earlier paths, if these are to be like them

    @classmethod
    def on_dates(cls, T: object, dates: object, paths: object, seed: batches.Seed) -> Self:
        if _is_single(dates):
            if not check.is_whole(np.asarray(dates)[()]):
                check.refuse("dates", dates, "a number of dates, or a list of times in years")
            count, path_count = batches.check_sizes(dates, paths, name="dates")
            times = _equal_dates(check_maturity(T), count)
        else:
            times = _checked_times(dates)
            _, path_count = batches.check_sizes(len(times), paths, name="the number of dates")
            _check_last_date(T, times[-1])
        return cls(times, None, path_count, batches.seed_sequence(seed))

    @classmethod
    def in_steps(
        cls, T: object, steps: object, keep: object, paths: object, seed: batches.Seed
    ) -> Self:
        step_count, path_count = batches.check_sizes(steps, paths)
        count = step_count if keep is None else check.integer("keep", keep, step_count)
        if step_count % count:
            check.refuse("keep", keep, f"a divisor of steps={step_count}")
        times = _equal_dates(check_maturity(T), count)
        return cls(times, step_count, path_count, batches.seed_sequence(seed))

    @classmethod
    def like(cls, T: object, base: object, model_kind: str) -> Self:
        base = check.instance("like", base, Paths, "the result of an earlier call of simulate")
        origin = base._origin
        if origin is None:
            raise ValueError(
                "like must be paths that record their steps and random numbers, got paths from "
                "release 0.3.0 or earlier, or built by hand: simulate the base again"
            )
        if origin.model_kind != model_kind:
            check.refuse("like", f"paths of {origin.model_kind}", f"paths of {model_kind}")

        _check_last_date(T, base.times[-1])
        return cls(base.times[1:], origin.steps, len(base.spot), origin.seed, origin)

    @classmethod
    def parse(
        cls,
        model_kind: str,
        T: object,
        *,
        dates: object,
        steps: object,
        keep: object,
        paths: object,
        seed: batches.Seed,
        like: object,
    ) -> Self:
        """From the arguments as the user gave them."""
        if like is not None:
            reason = "like is given, whose dates, steps and random numbers are used"
            _refuse_any(reason, dates=dates, steps=steps, keep=keep, paths=paths, seed=seed)
            return cls.like(T, like, model_kind)

        if dates is not None:
            _refuse_any("dates is given, which chooses the steps", steps=steps, keep=keep)
            return cls.on_dates(T, dates, paths, seed)

        if steps is None:
            allowed = "the dates to store, or their number, unless steps or like is given"
            check.refuse("dates", dates, allowed)
        return cls.in_steps(T, steps, keep, paths, seed)

    @property
    def T(self) -> float:
        return float(self.dates[-1])

    @property
    def given_grid(self) -> TimeGrid | None:
        """None if the model is to choose it."""
        if self.origin is not None:
            return self.origin.grid
        if self.steps is None:
            return None
        return TimeGrid.even(self.T, self.steps, len(self.dates))


class PathRequest:
    """A draw, with the kernel to use and the factors to store."""

    def __init__(
        self, model_kind: str, draw: Draw, rule: ExponentialSum | None, factors: object
    ) -> None:
        """The rule is already checked. `factors` is as the user gave it."""
        self._model_kind = model_kind
        self.draw = draw
        self.rule = rule

        self.factors = 0  # how many are stored
        if check.flag("factors", factors):
            if rule is None:
                allowed = "given when factors=True, as the rough model has infinitely many factors"
                check.refuse("rule", rule, allowed)
            self.factors = len(rule)

        # The spot and the factors are stored at the time zero too, and the variance is not.
        dates = len(draw.dates)
        numbers_per_path = (1 + self.factors) * (dates + 1) + dates
        name = "dates" if draw.steps is None else "steps"
        memory.check_memory(draw.paths, numbers_per_path, draw.steps or dates, name)

    def fill(
        self, loop: Callable[..., object], grid: TimeGrid, curve: Array | None = None
    ) -> Paths:
        """Call loop(seed, spot, variance, factors) for each batch, with that batch's own seed.

        The loop takes the grid's steps, and writes into the batch's rows of the arrays of `Paths`.
        If no factors are stored, their last axis has the length zero. `Origin` describes `curve`.
        """
        draw = self.draw
        dates = len(draw.dates)
        batches.check_work(len(grid), draw.paths)

        spot = np.empty((draw.paths, dates + 1))
        variance = np.empty((draw.paths, dates))
        factors = np.zeros((draw.paths, dates + 1, self.factors))
        batches.fill(loop, [spot, variance, factors], len(grid), draw.seed)

        paths = Paths(np.append(0.0, draw.dates), spot, variance, factors if self.factors else None)
        store(paths, _origin=Origin(self._model_kind, draw.steps, grid, draw.seed, curve))
        return paths
