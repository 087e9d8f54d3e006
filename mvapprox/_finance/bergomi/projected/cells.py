"""The projected scheme on one grid, and the derivation of its coefficients.

Cut [0, T] into n cells of length Δ. Let z_j be the increment of W over cell j, divided by √Δ. Only
these n normals are drawn. The rest of W enters through the moments in `moments`, which also defines
g, v, B and A. The book's chapter "Reducing the bias in rough Bergomi" builds the scheme in NumPy.
The formulas below are for equal cells. In the code each cell has its own length, and its own a.

**b and σ.** Given z, the expected average of Y over cell j is Y_j = Σ_{i ≤ j} b_{j-i} z_i. Here
b_l √Δ is the mean of ∫₀ᵗ g over cell l, less its mean over cell l - 1. Let Ĉ be the covariance of
the Y_j, with the diagonal v̂, and let ξ_j be the integral of ξ over the cell. Then

    σ_j = √ξ_j exp(Y_j / 2 - v̂_j / 4)

has E σ_j² = ξ_j, and σ_j² stands for the cell's ∫V dt. Also E σ_j^m = ξ_j^(m/2) exp(m(m-2) v̂_j/8).

**a.** σ_j depends on its own cell's z_j, through the factor exp(a z_j) with a = b_0 / 2. Such a
factor shifts the mean of a normal, which gives the identity behind all that follows:

    E[σ^m f(z)] = E[σ^m] E[f(z + m a)].                                               (1)

**c.** The model has E √V = √ξ exp(-v / 8). The scheme has v̂ in place of v, and averaging makes v̂
the smaller. So c_j = exp(v̂_j / 8) × (the cell's mean of exp(-v / 8)) gives c σ the right mean.

**r.** The cell's ρ ∫ √V dW becomes N = ρc σ (z - a), the Wick product of Bayer, Friz, Gassiat,
Martin and Stemper (2020). By (1), E N = 0 and E N² = (ρc)² (1 + a²) E σ². The remaining share of
the variance, r = 1 - (ρc)² (1 + a²), is taken as independent noise √r σ w, with a normal w.

**κ.** Given z the spot is then lognormal, with the log forward x and the variance R:

    x = Σ N - (1 - r) σ² / 2 - κ σ³,        R = Σ r σ².

Expand the mean of one cell's factor in exp(x), in powers of σ. The first two orders vanish. By (1),
E N³ = (ρc)³ (6a + 8a³) E σ³ and E[N σ²] = 2a ρc E σ³. The third order is E σ³ times

    (ρc)³ (6a + 8a³) / 6 - a ρc (1 - r) - κ = (ρc a)³ / 3 - κ.

So κ = (ρc a)³ / 3 keeps the forward at one to third order.

**δ.** Take ξ as flat from here on, and let B_j and A_j be the cell's means of B and A. In the model
cell j adds 3 ρ ξ_j^(3/2) B_j / √Δ to the third moment of the log-price's martingale part. In the
scheme it adds two terms. One is its own E (N + √r σ w)³ = ((ρc)³ (6a + 8a³) + 6a ρc r) E σ³. The
other is 3 Σ_{i<j} E[N_i σ_j²]. The factor σ_j² shifts z_i by b_{j-i}, so

    E[N_i σ_j²] = ρ c_i b_{j-i} ξ_j^(3/2) exp(Ĉ_ij / 2 - v̂_i / 8).

δ_j is the model's value less the scheme's, divided by E σ_j³ = ξ_j^(3/2) exp(3 v̂_j / 8).

**ζ.** Likewise cell j adds 2 ξ_j² A_j / Δ to E (∫V dt)² in the model, and in the scheme
E σ_j⁴ + 2 ξ_j² Σ_{i<j} exp(Ĉ_ij). ζ_j is the difference, divided by E σ_j⁴ = ξ_j² exp(v̂_j).

**The price.** A small change in a moment moves a price by a derivative of Black's price P(x, R), as
in Alòs (2006). With D = ∂/∂x,

    price = E[P + (Σ δ σ³) (D³ - D²) P / 6 + (Σ ζ σ⁴) (D² - D)² P / 8].               (2)

We call the last two terms the correction.
"""

from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Records
from mvapprox._finance.bergomi.moments import CellMoments

CELL = np.dtype(
    [
        ("sigma0", float),  # σ at Y = 0
        ("a", float),
        ("rho_c", float),
        ("r", float),
        ("kappa", float),
        ("delta", float),
        ("zeta", float),
    ]
)


class Coefficients(NamedTuple):
    """The scheme on one grid, for ξ_j = 1. Another curve multiplies `sigma0` by √ξ_j."""

    b: Array  # shape (cells, cells): the lower triangular matrix that takes z to Y
    cells: Records  # shape (cells,), of the dtype CELL


def coefficients(
    moments: CellMoments, b: Array, rho: float, dt: Array, xi_ratios: Array | float = 1.0
) -> Coefficients:
    """By the formulas of the module's docstring, for cells of the lengths dt.

    `xi_ratios` are the `Regimes.pair_ratios` of a steep curve, as in the moments.
    """
    n = len(b)
    a = np.diag(b) / 2
    C_hat = b @ b.T
    v_hat = np.diag(C_hat)

    # The correction divides by powers of R. So near |ρ| = 1 we lower c until r is at least 1 / n.
    # δ is computed from the lowered c, and restores the third moment that this costs.
    largest_c = np.sqrt((1 - 1 / n) / (rho**2 * (1 + a * a) + 1e-100))
    c = np.minimum(moments.volatility_factor(v_hat), largest_c)
    rho_c = rho * c
    r = 1 - rho_c**2 * (1 + a * a)

    own_third_moment = rho_c**3 * (6 * a + 8 * a**3) + 6 * a * rho_c * r
    growth = np.exp(C_hat / 2) * np.sqrt(xi_ratios)
    scheme_B = _sum_over_earlier_cells(growth * b * (rho_c * np.sqrt(dt) * np.exp(-v_hat / 8)))
    scheme_A = _sum_over_earlier_cells(growth * growth * dt)

    cells = np.empty(n, CELL)
    cells["sigma0"] = np.exp(-v_hat / 4)
    cells["a"] = a
    cells["rho_c"] = rho_c
    cells["r"] = r
    cells["kappa"] = (rho_c * a) ** 3 / 3
    cells["delta"] = moments.skew_left(rho, scheme_B, v_hat, dt) - own_third_moment
    cells["zeta"] = moments.squared_variance_left(scheme_A, v_hat, dt) - 1
    return Coefficients(b, cells)


def _sum_over_earlier_cells(terms: Array) -> Array:
    """For each j, the sum of terms[j, i] over i < j."""
    return np.tril(terms, -1).sum(axis=1)
