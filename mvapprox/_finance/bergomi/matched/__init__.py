"""The matched step, whose paths have the model's skewness and variance of variance.

- `step` derives its coefficients, at the steps of `step_sample` and with sums from `loops`.
- `step_bias` estimates the bias that a grid leaves.
- `paths` chooses the grid, and stores the paths that `loops` draws.
"""
