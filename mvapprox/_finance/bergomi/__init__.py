"""The rough Bergomi model (Section 3.2).

`model` is the public class, and `parameters` holds its checked fields. `markovian` fits the rule
and the lower correlation of an approximation with a few factors.

Each of the three schemes has a folder. None imports another.

- `projected` gives the default smile, the Greeks, and a calibration's prices.
- `matched` gives the paths of ``simulate(dates=...)``. Its step is derived from the first scheme.
- `frozen` is the paper's scheme, which ``steps`` selects.

They share three files.

- `moments` integrates the model's moments over each cell of a grid.
- `regimes` finds where a curve is too steep to count as flat in those moments.
- `black_loops` has Black's formula for the compiled loops.
"""
