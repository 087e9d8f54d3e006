"""What the two rough models share: a kernel, which a rule can replace.

A rule reaches a model in one of two ways. The user passes it to a method, or `markovian` stores it
in the field ``rule``. `_checked_rule` is the one place that decides between them.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Self

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.model import Model
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._kernels.provenance import Purpose
from mvapprox._kernels.usage import check_rule, check_use, not_its_model, other_hurst

_ROUNDING = 1e-12


def as_from_markovian(rule: ExponentialSum) -> ExponentialSum:
    """A rule that depends on H alone, marked as the result of `markovian`."""
    assert rule._purpose is not None
    return replace(rule, _purpose=rule._purpose._replace(matched=()))


class RoughModel(Model):
    """A model with the fractional kernel. Its dataclass must have these three fields."""

    H: float
    rho: float
    rule: ExponentialSum | None

    _most_nodes: ClassVar[int | None] = None  # that its pricer can take, if fewer than any rule has

    @abstractmethod
    def _markovian(self, N: int, T: float | tuple[float, float]) -> Self:
        """The approximation of the rough model. N and T are not yet checked."""

    def _changed_hurst(self, purpose: Purpose) -> str | None:
        """A model's own rule, or one from `markovian`, would hide any change of H."""
        if self.rule is None and purpose.matched is None:
            return None
        return other_hurst(purpose, self.H, slack=_ROUNDING)

    def _mismatch(self, purpose: Purpose, maturities: Array) -> str | None:
        """Why a rule that was made for a model does not serve this one, if it does not."""
        return not_its_model(purpose, maturities) or self._changed_hurst(purpose)

    def _check_own_rule(self) -> None:
        """Call this when the model is built."""
        if self.rule is not None and (check_rule(self.rule).weights < 0).any():
            allowed = "without negative weights in a model; pass any other to a method"
            check.refuse("rule", self.rule, allowed)

    def _checked_rule(
        self, rule: ExponentialSum | None, T: float | Array, most_nodes: int | None = None
    ) -> ExponentialSum | None:
        if self.rule is not None:
            if rule is not None and check_rule(rule) != self.rule:
                check.refuse("rule", rule, "None, as this model carries its own rule")
            rule = self.rule

        limit = most_nodes or self._most_nodes
        return check_use(rule, T, self.H, limit, self._mismatch)

    def markovian(self, N: int, T: float | tuple[float, float]) -> Self:
        """A model of N factors, whose option prices are close to this one's.

        Parameters
        ----------
        N : int
            The number of factors, from 1 to 16. At H = 1/2 one is exact, and that is returned.
        T : float or (float, float)
            One maturity, or (shortest, longest) with a ratio of at most 10,000. For a
            path-dependent option, give its first and its last date.

        Returns
        -------
        RoughHeston or RoughBergomi
            A model of the same class, whose methods use the field ``rule`` as their kernel. The
            weights are positive. The model warns if it is used outside its maturities, or after a
            change of ``H`` or ``eta``: change those in the rough model, and call this again.

        Raises
        ------
        ValueError
            If an argument is out of range, or this model already has a rule.

        Notes
        -----
        In rough Heston the rule is `rules.pricing`, and nothing else changes.

        In rough Bergomi, factors that are much faster than the maturity act only as a lower
        correlation. So they are left out, and ``rho`` is lowered. The nodes, the weights and the
        factor on ``rho`` are fitted to four moments of the rough model, and depend only on ``H``,
        ``eta`` and ``T``. The variance at an instant does not have the rough model's law, and calls
        far in the wing need more nodes. The book's chapter "Rough Bergomi in three factors" derives
        this, and measures where it serves.

        Examples
        --------
        >>> import mvapprox as mv
        >>> model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
        >>> markov = model.markovian(3, T=0.9)
        >>> print(len(markov.rule), f"{markov.rho:.1f}")
        3 -0.8
        >>> markov.smile([-0.2, 0.0, 0.1], T=0.9, seed=1).implied_vols.round(2)
        array([0.26, 0.2 , 0.17])
        """
        if self.rule is not None:
            check.refuse("the model's rule", self.rule, "None: call markovian on the rough model")
        return self._markovian(N, T)
