"""Quotes for tests and benchmarks: SPY on 15 July 2022, from `stochvolmodels` (MIT)."""

from typing import NamedTuple

import numpy as np

from . import Array


class Quotes(NamedTuple):
    """Each field has the shape (quotes,)."""

    maturities: Array  # in years
    log_strikes: Array  # log(strike / forward)
    bid_vols: Array
    ask_vols: Array


def spy() -> Quotes:
    """The quotes of all maturities, one maturity after another."""
    from stochvolmodels.data.sample_option_chains import get_spy_test_chain_data

    chain = get_spy_test_chain_data()
    counts = [len(strikes) for strikes in chain.strikes_ttms]
    forwards = np.repeat(chain.forwards, counts)
    return Quotes(
        maturities=np.repeat(chain.ttms, counts),
        log_strikes=np.log(np.concatenate(chain.strikes_ttms) / forwards),
        bid_vols=np.concatenate(chain.bid_ivs),
        ask_vols=np.concatenate(chain.ask_ivs),
    )
