"""The projected scheme, which draws only the increments of W over a few cells. In reading order:

- `cells` derives the scheme. Its docstring defines the symbols.
- `partition` chooses the cells, which are shorter at an event.
- `projection` puts a fine and a coarse grid on the same normals.
- `sampling` averages the scheme over Sobol points, by `sampling_loops`.
- `estimate` turns those averages into prices, with their noise and bias.
- `effort` decides how many steps and points the next round takes.
- `tasks` shares a round out among the cores.
- `bands` covers the log-strikes with overlapping bands.
- `band_sample` runs the rounds for one band, and `band_smile` interpolates its volatilities.
- `pricer` blends the bands into prices, and `derivatives` into Greeks.
- `objective` gives a calibration its volatilities, from the schemes of `term_structure`.
"""
