"""European options, apart from any model.

Inside the library an option is the out-of-the-money one on a forward of 1, at the log-strike
k = log(strike / forward). This folder translates between those terms and the user's.

- `black` is the Black formula and its inverse.
- `rows` handles tables in which some rows fail, and gives one warning for all of them.
- `market` translates strikes, rates and kinds, and `implied` turns market prices into volatilities.
- `curve` holds forward variance curves, and integrates any curve that a model takes.
- `prices` is what a model's pricer answers, and `smile` is what the user gets from it.
- `greeks` turns the derivatives of those prices into market terms.
- `paths` holds simulated paths, and `path_request` checks what is asked of them.
- `time_grid` holds their time steps. `steps` chooses those, by estimates in the form of `bias_law`.
- `quoted` describes the options of a calibration to a model.
"""
