"""The rough Heston model (Section 3.3).

`model` is the public class. It rests on the checked `parameters`, which are all that a solver sees.

Prices come in two stages. The first finds log φ(z) = log E exp(zX) for the log-return X.

- `riccati` gives log φ from the solution of a Riccati-Volterra equation.
- `mesh` divides time into panels, at one of several levels of refinement.
- `convolution` writes the kernel as a matrix on that mesh.
- `collocation` solves the equation panel by panel, with Newton's method in `riccati_loops`.
- `characteristic` refines the mesh until φ itself has converged, for a user who asks for it.

The second stage turns φ into prices, by a Fourier integral along a line Re z = a.

- `inversion` chooses the lines, and refines each until the tolerance is met.
- `estimates` keeps the best price found for each option, with its volatility.
- `sensitivities` does the same for the derivatives of the prices.
- `contour` is one line. It takes from `truncation` where to cut the integral, from `interpolant`
  the values of log φ, and from `integration` the quadrature and its error.

Both stages integrate polynomials against exponentials exactly, in `legendre_integrals` and
`bessel_loops`.

Apart from all that, `paths` simulates the model, by `schedule` and `path_loops`, with steps that
`step_bias` judges from the runs of `pilot`. `mean` gives the forward variance, by `resolvent`, and
`objective` serves a calibration.

In the pricer, a *level* is always an index into the mesh's resolutions. A *frequency* is a value of
z, or its imaginary part u. A *node* belongs to a sum of exponentials, and a *point* to a panel.
"""
