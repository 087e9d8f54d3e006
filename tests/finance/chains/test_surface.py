"""Synthetic chains with known forwards, and each kind of dirt. A warning is an error here."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from exact_chains import (
    EXACT,
    EXPIRIES,
    STRIKES,
    TICK,
    assert_true,
    chain,
    clean,
    forward,
    joined,
    row,
    true_vol,
)
from helpers import assert_allclose
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("window", [(-3, 1.5), None])
@pytest.mark.parametrize(("rate", "dividend"), [(0.04, 0.01), (-0.02, 0), (0, 0.08), (0.4, 0)])
def test_clean_quotes_give_the_truth(rate, dividend, window):
    surface = clean(chain(rate=rate, dividend=dividend), window=window)
    assert_true(surface, rate=rate, dividend=dividend)
    assert_allclose(surface.discounts, np.exp(-rate * EXPIRIES), rtol=EXACT)
    assert set(surface.reasons) <= {"", "in the money", "zero bid", "outside the window"}


@pytest.mark.parametrize("step", [5, 10, 20])
def test_a_coarse_smile_loses_no_quote(step):
    surface = clean(chain(strikes=np.arange(40.0, 200, step), cents=True), window=None)
    assert "off the smile" not in surface.reasons


def test_the_window_is_in_standard_deviations():
    T, k, _ = clean(chain(), window=None).quotes
    kept = np.isin(k, clean(chain(), window=(-2, 1)).quotes[1])
    share_of_window = k / (true_vol(T, 0) * np.sqrt(T)) / np.where(k < 0, -2, 1)
    assert not kept[share_of_window > 1].any()
    assert kept[share_of_window < 0.98].all()  # half the spread at the money is under 2% of σ


def test_a_rate_curve_is_followed():
    def curve(T):
        return 0.01 + 0.04 * (1 - np.exp(-T / 2))

    T = np.array([0.1, 0.5, 1, 2, 3, 5, 8])
    surface = clean(chain(T, rate=curve, cents=True))
    # A cent over a range of 100 in the strike. One flat rate would be off by over 0.01.
    assert_allclose(surface.discounts, np.exp(-curve(T) * T), atol=2 * TICK)

    table = chain(T, rate=curve)
    given = clean(table, rate=curve(table["T"]))
    assert_allclose(given.discounts, np.exp(-curve(T) * T), rtol=1e-15)


def test_a_large_dividend_is_no_other_contract():
    surface = clean(joined(chain(EXPIRIES[:2]), chain(EXPIRIES[2:], spot=92)), spot=100)
    assert_allclose(surface.forwards, forward(EXPIRIES) * [1, 1, 0.92, 0.92, 0.92], rtol=EXACT)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        *((column, None, "blank") for column in ("T", "strike", "kind", "bid", "ask")),
        *((column, np.inf, "out of range") for column in ("T", "strike", "bid", "ask")),
        *((column, -1.0, "out of range") for column in ("strike", "bid", "ask")),
        ("strike", 0.0, "out of range"),
        ("ask", 1e300, "out of range"),
        ("T", 0.0, "expired"),
        ("T", -1 / 365, "expired"),
        ("bid", 0.0, "zero bid"),
        ("bid", 50.0, "crossed"),
        ("ask", 9999.0, "no volatility"),
    ],
)
def test_one_bad_entry_costs_one_row(column, value, reason):
    table = chain()
    expected = clean(table).reasons.tolist()
    bad = row(table, 0.5, 95, "put")
    table.loc[bad, column] = value
    expected[bad] = reason

    surface = clean(table)
    assert surface.reasons.tolist() == expected
    assert_true(surface)


def test_a_locked_quote_is_kept_with_a_usual_spread():
    table = chain()
    locked = row(table, 0.5, 95, "put")
    table.loc[locked, ["bid", "ask"]] = (table.bid[locked] + table.ask[locked]) / 2
    surface = clean(table)
    assert surface.reasons[locked] == ""
    assert_true(surface)
    spreads = surface.ask_vols - surface.bid_vols
    assert spreads[np.sum(surface.reasons[:locked] == "")] > spreads[surface.quotes[0] == 0.5].min()


def test_settlement_prices_serve_as_bid_and_ask():
    table = chain().query("bid > 0")
    mid = ((table.bid + table.ask) / 2).round(2)
    surface = clean(table.assign(bid=mid, ask=mid))
    assert_true(surface, rtol=TICK)
    assert "off the smile" not in surface.reasons


def test_repeats_count_once_and_a_stale_repeat_loses():
    table = chain()
    assert_allclose(clean(joined(table, table)).quotes, clean(table).quotes, atol=EXACT)

    stale = table.iloc[::7].assign(bid=lambda t: 1.3 * t.bid, ask=lambda t: 1.3 * t.ask)
    surface = clean(joined(stale.query("bid > 1"), table))
    assert_allclose(surface.quotes, clean(table).quotes, atol=100 * EXACT)


@pytest.mark.parametrize("T", [0.05, 0.5, 2.0])
def test_an_expiry_without_pairs_borrows_its_forward(T):
    table = chain()
    surface = clean(table[(table["T"] != T) | (table.kind == "put")])
    assert_array_equal(surface.expiries, EXPIRIES)
    assert_true(surface)  # the yield is constant, so the interpolation is exact


def test_a_forward_is_not_extrapolated_far():
    table = joined(chain([0.25, 0.5]), chain([5.0]).query("kind == 'put'"))
    assert set(clean(table).reasons[table["T"] == 5]) == {"no forward"}
    assert_true(clean(table, spot=100))


def test_without_any_pair_spot_and_rate_give_the_forward():
    puts = chain(dividend=0).query("kind == 'put'")
    assert_true(clean(puts, spot=100, rate=0.04), dividend=0)
    with pytest.warns(RuntimeWarning, match="Pass rate"):
        clean(puts, spot=100)
    with pytest.raises(ValueError, match=r"no forward.*pass spot and rate"):
        clean(puts)


def test_one_expiry():
    assert_true(clean(chain([0.5], cents=True)), rtol=TICK)


def test_an_expiry_within_hours_needs_others_or_a_rate():
    hours = chain([5 / 8760], np.arange(98, 102, 0.25), cents=True)
    with pytest.warns(RuntimeWarning, match="do not determine the discount.*Pass rate") as caught:
        alone = clean(hours)
    assert len(caught) == 1
    for surface in (alone, clean(hours, rate=0.04), clean(joined(hours, chain()))):
        assert surface.forwards[0] == pytest.approx(100, rel=TICK)
        assert surface.discounts[0] == pytest.approx(1, abs=1e-4)  # a rate of 17% for five hours


def test_seconds_do_not_split_an_expiry_but_hours_do():
    table = chain([0.25, 0.25 + 6.5 / 8760, 1])
    table["T"] += np.random.default_rng(0).uniform(-30, 30, len(table)) / (8760 * 3600)
    surface = clean(table)
    assert len(surface.expiries) == 3
    assert_true(surface, rtol=1e-6)  # 30 seconds are 1e-6 years


@pytest.mark.parametrize("seed", range(20))
def test_stale_quotes_are_left_out(seed):
    rng = np.random.default_rng(seed)
    table = chain(cents=True)
    fresh = clean(table).reasons == ""
    stale = (rng.random(len(table)) < 0.08) & (table.bid > 0.5).to_numpy()
    table.loc[stale, ["bid", "ask"]] *= rng.choice([0.3, 3.0], (stale.sum(), 1))

    surface = clean(table)
    kept = surface.reasons == ""
    assert not kept[stale].any()
    assert kept[fresh & ~stale].mean() > 0.98  # a neighbour of several stale quotes may go too
    assert_true(surface, rtol=TICK)


def test_a_strike_that_is_stale_on_both_sides_is_left_out():
    """It satisfies parity, so only its neighbours can tell."""
    table = chain()
    stale = [row(table, 0.5, 95, "put"), row(table, 0.5, 95, "call")]
    table.loc[stale, ["bid", "ask"]] += 1
    assert clean(table).reasons[stale[0]] == "off the smile"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("T", [0.05, 0.5, 2.0])
@pytest.mark.parametrize("factor", [0.1, 0.5, 0.8, 0.93, 1.07, 1.5, 10])
def test_another_contract_goes_even_as_the_majority_of_an_expiry(factor, T, seed):
    """It shares strikes with the standard contract if it can, and has single quotes."""
    rng = np.random.default_rng(seed)
    table = chain(cents=True)
    strikes = np.arange(50, 161, 1.25) * (1 if 0.6 < factor < 1.4 else factor)
    other = chain([T], strikes, spot=100 * factor, cents=True).sample(frac=0.85, random_state=rng)
    both = joined(table, other).sample(frac=1, random_state=rng)

    surface = clean(both)
    kept = pd.Series(surface.reasons == "", both.index).sort_index().to_numpy()
    assert not kept[len(table) :].any()
    assert_array_equal(kept[: len(table)], clean(table).reasons == "")
    assert_true(surface, rtol=TICK)


@pytest.mark.parametrize("factor", [1.25, 4, 10])
def test_old_rows_go_even_as_the_majority_of_the_chain(factor):
    """Only the standard contract has the newest expiry."""
    old = chain(EXPIRIES[1:], factor * np.arange(50.1, 160, 0.5), spot=100 * factor)
    surface = clean(joined(chain(), old))
    assert_allclose(surface.quotes, clean(chain()).quotes, atol=100 * EXACT)


def test_a_whole_expiry_from_before_a_split_goes():
    table = joined(chain(), chain([0.75], 4 * STRIKES, spot=400))
    surface = clean(table)
    assert set(surface.reasons[table["T"] == 0.75]) <= {"another contract", "zero bid"}
    assert_true(surface)


@pytest.mark.parametrize("T", [[0.5], EXPIRIES])
def test_spot_chooses_between_contracts_that_share_every_expiry(T):
    table = joined(chain(T), chain(T, STRIKES + 1, spot=85))
    with pytest.warns(RuntimeWarning, match="two contracts.*Pass spot"):
        clean(table)
    for spot in (85, 100):
        assert_true(clean(table, spot=spot), spot=spot)
    with pytest.raises(ValueError, match="spot must be near the forwards"):
        clean(table, spot=1)


def american_chain(days, rate, dividend):
    today = ql.Settings.instance().evaluationDate
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(100),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, count)),
    )
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())

    table = chain(np.array(days) / 365)
    prices = []
    for T, strike, kind in zip(table["T"], table.strike, table.kind, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(365 * T)))
        option.setPricingEngine(engine)
        prices.append(option.NPV())

    prices = np.array(prices)
    half_spreads = 0.02 + 0.01 * prices
    bid = np.maximum(prices - half_spreads, 0).round(2)
    return table.assign(bid=bid, ask=(prices + half_spreads).round(2))


@pytest.mark.parametrize("days", [[30, 91, 182, 365], [182], [365, 730]])
@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0), (0.04, 0.015), (0.04, 0.04), (0, 0.05)])
def test_american_quotes_are_noticed(days, rate, dividend):
    table = american_chain(days, rate, dividend)
    with pytest.warns(RuntimeWarning, match=r"look American.*Pass rate") as caught:
        clean(table)
    assert len(caught) == 1
    assert set(clean(table, rate=rate).reasons).isdisjoint({"another contract", "off the smile"})


@pytest.mark.parametrize("seed", range(20))
def test_noisy_european_quotes_are_not_called_american(seed):
    rng = np.random.default_rng(seed)
    table = chain(EXPIRIES[rng.integers(4) :]).query("bid > 0")
    noise = rng.uniform(-0.5, 0.5, len(table)) * (table.ask - table.bid)
    surface = clean(table.assign(bid=table.bid + noise, ask=table.ask + noise))
    assert "off the smile" not in surface.reasons
    # One pair near the money may be off by its two half spreads, which are up to 0.15.
    assert_allclose(surface.forwards, forward(surface.expiries), atol=0.15)


@pytest.mark.filterwarnings("ignore:the quotes")
@pytest.mark.parametrize("seed", range(60))
def test_no_mixture_of_dirt_loses_the_table(seed):
    rng = np.random.default_rng(seed)
    table = chain(cents=True).sample(rng.choice([12, 40, 400]), replace=True, random_state=rng)
    for column in ("T", "strike", "bid", "ask"):
        spoiled = rng.random(len(table)) < 0.05
        junk = [np.nan, 0, -1, np.inf, -np.inf, 1e-300, 1e-9, 0.01, 7, 999, 1e9, 1e300]
        table.loc[spoiled, column] = rng.choice(junk, spoiled.sum())
    clean(joined(table, chain([0.3], [95.0, 100, 105])))


def test_a_rate_in_percent_warns():
    with pytest.warns(RuntimeWarning, match="rate=5 means 500%"):
        clean(chain([0.05]), rate=5)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "Float64"])
def test_column_types(dtype):
    table = chain(cents=True)
    table.loc[row(table, 0.5, 95, "put"), ["bid", "kind"]] = None
    types = dict.fromkeys(["T", "strike", "bid", "ask"], dtype) | {"kind": "string"}
    surface = clean(table.astype(types))
    assert_array_equal(surface.reasons, clean(table).reasons)
    assert_true(surface, rtol=TICK)


def test_calls_beside_puts():
    table = chain()
    wide = {name: column.to_numpy().reshape(-1, 2) for name, column in table.items()}
    wide |= {"T": wide["T"][:, :1], "strike": wide["strike"][:, :1], "kind": ["C", "P"]}
    surface = clean(wide)
    assert_array_equal(surface.reasons, clean(table).reasons.reshape(-1, 2))
    assert_array_equal(surface.quotes, clean(table).quotes)


def test_the_result_prints_plots_and_compares():
    table = chain()
    surface = clean(table)
    counts = [int(line.split()[-1]) for line in repr(surface).splitlines()[1:]]
    assert counts[0] == len(surface.bid_vols) and sum(counts) == len(table)
    assert len(surface.plot(Figure().subplots()).get_legend().get_texts()) == len(EXPIRIES)

    assert surface == clean(table) and hash(surface) == hash(clean(table))
    table.loc[row(table, 0.05, 50, "put"), "bid"] = np.nan  # only its reason changes
    assert surface != clean(table)
