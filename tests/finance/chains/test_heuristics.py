"""For each heuristic that no other test needs, a chain that needs it. A warning is an error."""

import numpy as np
import pytest
from dirty_chains import faults
from exact_chains import STRIKES, TICK, assert_true, chain, clean, forward, joined, row
from helpers import assert_allclose

# These come from a search of 900 seeded chains, for one that goes wrong without the heuristic.
FOUND_BY_SEARCH = {
    "prices are no surer than their rounding": ("days, settlement", 216),
    "a locked quote has the usual error": ("weeks, locked, noisy", 220),
    "a cluster has a least radius": ("two expiries, dear wing, stale repeats, stale wing", 77),
    "far pairs have some vote": ("weeks, high yield, second contract, stale wing", 748),
    "a weak cluster is no rival": ("large dividend, sparse, stale repeats", 273),
    "a contract has a pair near the money": ("noisy, wrong prices", 192),
    "a cluster's members are found anew": ("decades, noisy, stale repeats, wide", 867),
    "a close cluster is no contract": ("two expiries, stale repeats", 472),
    "the trend allows more with time": ("high yield, second contract, sparse", 686),
    "votes count in the choice": ("two expiries, stale repeats", 669),
    "absurd rates are ignored": ("days, second contract", 490),
    "the rough rate takes long lags": ("one expiry, second contract", 128),
    "a few pairs lie on a line by chance": ("few pairs, locked, sparse", 392),
    "so do rounded ones": ("days, sparse", 13),
    "neighbouring mids err together": ("two expiries, locked", 525),
    "a bend needs nine pairs": ("two expiries, noisy, sparse", 783),
    "a bend must be significant": ("weeks, noisy", 62),
    "only near pairs give the forward": ("days, settlement, wrong prices", 545),
    "parity allows for the scatter": ("noisy, second contract", 699),
    "a pair goes to the nearer contract": ("dear wing, locked, second contract", 182),
    "a first σ takes five quotes": ("one expiry, dear wing, few pairs, moving spot", 675),
    "two confirmed quotes are no smile": ("few pairs", 487),
    "a small gap is allowed": ("decades, noisy, stale repeats", 896),
    "the spread widens that gap": ("days, locked", 796),
    "beyond the last pair the wing may be steep": ("few pairs, steep smile", 0),
    "a quote must be near the confirmed smile": ("wrong prices", 154),
}


@pytest.mark.parametrize(("traits", "seed"), FOUND_BY_SEARCH.values(), ids=FOUND_BY_SEARCH)
def test_a_dirty_chain(traits, seed):
    assert faults(traits, seed) == []


def scaled(table, rows, factor):
    table = table.copy()
    table.loc[rows, ["bid", "ask"]] *= factor
    return table


def test_minutes_before_expiry_a_few_minutes_part_two_expiries():
    minutes = np.array([5, 12]) / (365 * 24 * 60)
    table = chain(minutes, np.arange(99.9, 100.11, 0.05))
    assert_allclose(clean(table, rate=0.04).expiries, minutes, rtol=1e-15)


def test_a_strike_in_single_precision_pairs_with_its_double():
    table = chain(strikes=STRIKES + 0.1)
    table.loc[table.kind == "put", "strike"] = np.float32(table.strike[table.kind == "put"])
    assert_true(clean(table), rtol=1e-6)  # the strikes have seven digits


def test_cents_are_recognised_in_single_precision():
    table = chain([0.004], np.arange(98, 102.1, 1.0))
    mids = ((table.bid + table.ask) / 2).round(2).astype("float32")
    with pytest.warns(RuntimeWarning, match="do not determine the discount"):
        surface = clean(table.assign(bid=mids, ask=mids))
    assert surface.discounts == pytest.approx(1, abs=0.1 * 0.004)  # a rate within 10%


def test_a_split_between_two_expiries_is_no_trend():
    table = joined(chain([0.25]), chain([0.5], 2 * STRIKES[::2], spot=200))
    assert clean(table).expiries.tolist() == [0.25]


def test_two_stale_pairs_do_not_make_a_forward():
    stale = chain([0.75], [90.0, 95], spot=90)
    table = joined(chain(), stale, chain([0.75], STRIKES[STRIKES > 105]).query("kind == 'call'"))
    assert_allclose(clean(table).forwards[3], forward(0.75), rtol=TICK)


def test_the_nearest_expiries_choose_between_contracts_after_a_dividend():
    """The other contract lies nearer the trend, which the early expiries hold up."""
    early = chain([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
    table = joined(early, chain([0.8, 0.9, 1.0], spot=92), chain([0.9], STRIKES + 1, spot=98))
    assert_allclose(clean(table).forwards[-2], forward(0.9, spot=92), rtol=TICK)


def test_one_stale_pair_does_not_choose_for_its_neighbour():
    stale = chain([0.49], [100.0], spot=94)
    table = joined(chain(), stale, chain([0.5], STRIKES + 1, spot=94))
    surface = clean(table)
    assert_allclose(surface.forwards[surface.expiries == 0.5], forward(0.5), rtol=TICK)


def test_a_small_rival_leaves_a_doubt_only_if_it_is_at_every_one_of_several_expiries():
    def with_rival(T):
        return joined(chain(T), chain(T, [81.0, 83, 86, 88], spot=85))

    assert_true(clean(with_rival([0.5])))
    with pytest.warns(RuntimeWarning, match="two contracts"):
        clean(with_rival([0.25, 0.5]))


def test_a_clear_but_slight_bend_is_not_called_american():
    table = chain([1.0, 2.0])
    bend = 3e-5 * (table.strike - 50) ** 2 * (table.kind == "put")
    table = table.assign(bid=table.bid + bend * (table.bid > 0), ask=table.ask + bend)
    assert_allclose(clean(table).forwards, forward(np.array([1, 2])), rtol=2e-3)


def test_a_dividend_between_close_expiries_is_no_yield():
    unpaired = chain([0.16], spot=98).query("kind == 'put'")
    surface = clean(joined(chain([0.05]), chain([0.07], spot=98), unpaired))
    # The forward is continued without a yield, which is 1% a year.
    assert_allclose(surface.forwards[-1], forward(0.16, spot=98), rtol=1e-3)


def test_a_wide_quote_may_be_off_its_neighbours_by_its_spread():
    table = chain([0.5], np.arange(80.0, 120, 0.5))
    wide = row(table, 0.5, 95, "put")
    table.loc[wide, "ask"] *= 1.5
    assert clean(table).reasons[wide] == ""


def test_of_two_repeats_the_confirmed_one_is_kept_and_then_the_narrow_one():
    table = chain([0.5])
    put = table.loc[[row(table, 0.5, 95, "put")]]
    for first in (put.assign(bid=put.bid - 0.3, ask=put.ask + 0.3), scaled(put, put.index, 1.04)):
        assert clean(joined(first, table)).reasons[0] == "repeated"


def test_neighbours_judge_a_quote_among_five_but_not_among_four():
    """The stale strike satisfies parity. With three neighbours it would cost a good quote too."""

    def off_the_smile(strikes):
        table = chain([0.5], strikes)
        table.loc[table.strike == 95, ["bid", "ask"]] += 1.5
        return table.strike[clean(table, rate=0.04).reasons == "off the smile"].tolist()

    assert off_the_smile([91.0, 93, 95, 97, 99]) == [95]
    assert off_the_smile([93.0, 95, 97, 99]) == []


def test_a_far_option_is_not_dearer_than_a_nearer_one():
    """It is too far from the last pair, and from its neighbours, for the smile to judge it."""
    table = chain([0.05], [90.0, 95, 100, 105])
    far = table.iloc[[0]].assign(strike=30.0, kind="put", bid=1.5, ask=1.52)
    assert clean(joined(far, table), window=None, rate=0.04).reasons[0] == "off the smile"


def test_the_window_must_hold_for_the_bids_volatility_too():
    table = chain([0.5])
    mid = (table.bid + table.ask) / 2
    wide = table.assign(bid=0.8 * mid, ask=1.2 * mid)
    _, k, _ = clean(wide, window=(-2, 1.5), rate=0.04).quotes
    assert k.min() / (0.25 * 0.5**0.5) > -2 * 0.8
