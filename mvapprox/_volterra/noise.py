"""The random numbers of `sve`: each step's ε, and the increments of W that go with it."""

import math

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._runtime import batches

from .step import Step

# The increments' own generator has this number, which no direction reaches.
_INCREMENTS_STREAM = 2**31


class Noise:
    """Draws σ ε. Each Brownian motion has its own ε = Σᵣ zᵣ loadings[r], for normals z."""

    def __init__(self, step: Step, seed: batches.Seed) -> None:
        self.loadings = step.loadings()  # (directions, components)

        # Each direction has its own generator. So if another machine's rounding keeps one more or
        # fewer of them, the others still get the same normals.
        self._entropy = batches.seed_sequence(seed).generate_state(4).tolist()
        self._generators = [self.generator(r) for r in range(len(self.loadings))]

    def generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([stream, *self._entropy])

    def normals(self, paths: int, m: int) -> Array:
        """One step's z, of shape (directions, paths, m)."""
        z = np.empty((len(self.loadings), paths, m))
        for generator, block in zip(self._generators, z, strict=True):
            generator.standard_normal(out=block)
        return z

    def times(self, sigma: Array, z: Array) -> Array:
        """σ ε in the shape (paths × d, components), for σ of the shape (paths, d, m)."""
        paths, d, _ = sigma.shape
        scaled = np.einsum("pij,rpj->pir", sigma, z)
        return scaled.reshape(paths * d, len(self.loadings)) @ self.loadings


class Increments:
    """ΔW, as its regression on each step's z plus a remainder. It changes no z, and so no path."""

    def __init__(self, step: Step, noise: Noise) -> None:
        # Cov(ε, ΔW) is the step's area, and the rows of the loadings are orthogonal.
        self._per_z = noise.loadings @ step.area / np.sum(noise.loadings**2, axis=1)
        self._remainder = math.sqrt(max(step.dt - self._per_z @ self._per_z, 0))
        self._sqrt_dt = math.sqrt(step.dt)
        self._generator = noise.generator(_INCREMENTS_STREAM)

        # None where the diffusion is zero, since the number 0 does not say what m is.
        self._by_step: list[Array | None] = []
        self._shape: tuple[int, ...] = ()  # (paths, m)

    def record(self, sigma: Array, z: Array) -> None:
        if not sigma.any():
            self._by_step.append(None)
            self._shape = self._shape or z.shape[1:]
            return

        if z.shape[1:] != self._shape and any(step is not None for step in self._by_step):
            name = "the number of Brownian motions in diffusion"
            check.refuse(name, z.shape[2], f"always {self._shape[1]} with return_increments")
        self._shape = z.shape[1:]

        remainder = self._remainder * self._generator.standard_normal(self._shape)
        self._by_step.append(np.tensordot(self._per_z, z, axes=1) + remainder)

    def of_all_steps(self) -> Array:
        """In the shape (paths, steps, m)."""
        filled = [
            self._sqrt_dt * self._generator.standard_normal(self._shape) if step is None else step
            for step in self._by_step
        ]
        return np.stack(filled, axis=1)
