"""The result of a calibration."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from mvapprox._base.checks import Array, Mask
from mvapprox._base.records import ArrayRecord, public, store
from mvapprox._finance.model import Model
from mvapprox._finance.options.curve import ForwardVariance
from mvapprox._finance.options.smile import plotted_expiries, smile_axes

from .unknowns import parameter_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Model_co = TypeVar("_Model_co", bound=Model, covariant=True)

_MOST_DECIMALS = 4


def _describe(parameter: Any, uncertainty: float | None, is_at_bound: bool) -> str:
    remark = "  (at a bound)" if is_at_bound else ""
    if isinstance(parameter, ForwardVariance):
        return f"a curve from {parameter.values.min():.3g} to {parameter.values.max():.3g}{remark}"
    if callable(parameter):
        return "a function"
    if is_at_bound:
        return f"{round(parameter, _MOST_DECIMALS):g}{remark}"
    if not uncertainty:
        return f"{parameter:.4g}"

    # Two digits of the uncertainty, and no more of the value.
    decimals = min(max(1 - math.floor(math.log10(uncertainty)), 0), _MOST_DECIMALS)
    return f"{parameter:.{decimals}f} ± {uncertainty:.{decimals}f}"


def _residual_axes(axes: "Axes") -> "Axes":
    """A panel that takes the lower part of these axes' place, and their log-strikes."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]

    below: Axes = make_axes_locatable(axes).append_axes("bottom", "40%", pad=0.1, sharex=axes)
    below.axhline(0, color="grey", lw=0.6)
    below.set(xlabel=axes.get_xlabel(), ylabel="fit − quote,\nin points")

    axes.set_xlabel("")
    axes.tick_params(labelbottom=False)
    return below


@public
@dataclass(frozen=True, eq=False, repr=False)
class Fit(ArrayRecord, Generic[_Model_co]):
    """The result of `calibrate`. It prints as a short table.

    Attributes
    ----------
    model : RoughHeston or RoughBergomi
        The fitted model, of the class and form that were given.
    implied_vols : ndarray
        Its volatilities, in the order and broadcast shape of the quotes. They are priced apart
        from the search, and more accurately. A row that was left out is NaN.
    rmse : float
        Their root mean square distance from the quotes, in volatility, with the weights given.
        It leaves out the outliers.
    converged : bool
        Whether the search ended where no step within the bounds is predicted to gain 1% of the
        squared error. It does not say that the fit is good.
    at_bounds : tuple of str
        The names of the parameters that ended at or next to a bound of the search.
    quotes : ndarray, shape (3, ...)
        The maturities, log-strikes and volatilities that were given, along the first axis.
    outliers : ndarray of bool
        In the shape of ``implied_vols``: whether the quote was set aside.
    uncertainty : dict of str to float
        For each free parameter but the curve: how far it can move, with the others refitted, before
        ``rmse`` rises by 5%. It is the longer of the two moves that the bounds allow, and is
        estimated from the linearised problem. It is not a standard error. A parameter in
        ``at_bounds`` can move only away from its bound, and prints without a ±. A fit that was
        pickled by release 0.2.0 has none.

    Examples
    --------
    >>> import mvapprox as mv
    >>> start = mv.RoughHeston.from_forward_variance(H=0.1, nu=0.3, rho=-0.5, xi=0.04)
    >>> vols = [0.24, 0.20, 0.17]
    >>> fit = mv.calibrate(start, 0.25, [-0.1, 0.0, 0.1], vols, fixed=("H", "lam"))
    >>> fit.implied_vols.round(3)
    array([0.24, 0.2 , 0.17])
    >>> fit.converged, fit.at_bounds
    (True, ())
    """

    model: _Model_co
    implied_vols: Array
    rmse: float
    converged: bool
    at_bounds: tuple[str, ...]
    quotes: Array
    outliers: Mask = field(default_factory=lambda: np.zeros(0, bool))
    uncertainty: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.outliers.size == 0:
            store(self, outliers=np.zeros(np.shape(self.implied_vols), bool))
        super().__post_init__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.2.0 lack the last two fields."""
        store(self, **{"outliers": np.zeros(0, bool), "uncertainty": {}} | state)
        self.__post_init__()

    def __repr__(self) -> str:
        rows = {
            name: _describe(
                getattr(self.model, name), self.uncertainty.get(name), name in self.at_bounds
            )
            for name in parameter_names(self.model)
        }
        rows["rmse"] = f"{100 * self.rmse:.3f} volatility points"
        rows["converged"] = str(self.converged)
        if self.outliers.any():
            rows["outliers"] = f"{self.outliers.sum()} set aside"

        quote_count = np.sum(np.isfinite(self.implied_vols) & ~self.outliers)
        title = f"Fit of {type(self.model).__name__} to {quote_count:,} quotes"
        return "\n".join([title, *(f"  {name:<10} {text}" for name, text in rows.items())])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the quotes as dots and the fit as lines, at up to six expiries.

        A panel below shows the residuals: the fit less the quotes, in volatility points. Outliers
        are left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, as in `Smile.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the smiles.

        Examples
        --------
        >>> import mvapprox as mv
        >>> from matplotlib.figure import Figure
        >>> start = mv.RoughHeston.from_forward_variance(H=0.1, nu=0.3, rho=-0.5, xi=0.04)
        >>> vols = [0.24, 0.20, 0.17]
        >>> fit = mv.calibrate(start, 0.25, [-0.1, 0.0, 0.1], vols, fixed=("H", "lam"))
        >>> ax = fit.plot(Figure().subplots())
        """
        axes: Axes = smile_axes(ax)
        below = _residual_axes(axes)

        known = np.isfinite(self.implied_vols) & ~self.outliers
        T, k, quoted = self.quotes[:, known]
        fitted = self.implied_vols[known]

        for expiry in plotted_expiries(T):
            rows = np.flatnonzero(expiry == T)
            rows = rows[np.argsort(k[rows])]
            (line,) = axes.plot(k[rows], fitted[rows], label=f"T = {expiry:.3g}")
            axes.plot(k[rows], quoted[rows], ".", color=line.get_color(), markersize=3)
            residuals = 100 * (fitted - quoted)[rows]
            below.plot(k[rows], residuals, ".-", color=line.get_color(), markersize=3, lw=0.6)

        axes.legend()
        return axes
