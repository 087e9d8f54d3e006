"""Option pricing, the application of the paper's method.

Read `options` first: the Black formula, market conventions, curves and the result records.
`model` says what a model must supply, and builds the shared methods on that. `rough` adds the
kernel and `markovian`. `heston` and `bergomi` are the two models, and neither imports the other.
`chains` turns bids and asks into volatilities. `calibration` fits any model to those, and imports
neither of the two.
"""
