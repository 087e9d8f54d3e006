"""Fitting a model to quoted volatilities.

The folder knows a model only through `Model._parameter_ranges` and `Model._objective`, and through
one convention: a field named ``xi`` is a forward variance curve. In reading order:

- `fit` has the public function, which takes the steps below.
- `result` is the record that it returns.
- `table` checks the user's columns, and remembers where each usable row came from.
- `quotes` holds those rows, sorted.
- `levels` divides time into the stretches on which the fitted curve is constant.
- `unknowns` turns a model into a bounded vector, and back.
- `residuals` gives that vector's weighted errors, and their Jacobian.
- `search` minimises them.
- `outliers` sets bad quotes aside.
- `uncertainty` says how far each parameter can move.
"""
