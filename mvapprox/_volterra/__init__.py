"""Stochastic Volterra equations, apart from any model of prices: Proposition 1.1 in code.

The proposition says that, if the kernel is a sum of exponentials, a Volterra equation is an
ordinary SDE for one factor per exponential. In reading order:

- `sve` states the proposition, and solves that SDE in ``solve_sve``.
- `step` has the exact Gaussian law of the factors over one time step.
- `noise` draws from that law, and gives the increments of W that go with the draws.
- `coefficients` calls the user's drift and diffusion, and checks what they return.
- `implicit` solves the equation that the drift poses in each step.
- `fbm` is the case without a drift and with a diffusion of 1: fractional Brownian motion.
- `gaussian_loops` has the compiled loops for that case, which rough Bergomi shares.
- `response` moves the factors over steps of unequal lengths, for both models' paths.
"""
