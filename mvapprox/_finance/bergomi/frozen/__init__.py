"""The paper's scheme (Section 4.3), which freezes the variance over each time step.

- `grid` is the law of the variance at the steps.
- `step_bias` estimates the bias that a grid leaves.
- `paths` stores paths, by `path_loops`.
- `smile` prices options without storing paths, by `smile_loops`.
"""
