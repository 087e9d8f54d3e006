import itertools

import numpy as np
import pytest
from scipy.special import ndtr

import mvapprox as mv


def chain(strikes, forward=103.0, discount=0.97, s=0.15):
    d = np.log(forward / strikes) / s + s / 2
    calls = discount * (forward * ndtr(d) - strikes * ndtr(d - s))
    return calls, calls - discount * (forward - strikes)


@pytest.mark.parametrize("count", [2, 3, 9, 200])
def test_exact_quotes_give_the_exact_forward(count):
    strikes = np.linspace(80, 130, count)
    assert mv.implied_forward(strikes, *chain(strikes)) == pytest.approx((103, 0.97), rel=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_blank_zero_and_stale_quotes_do_not_move_it(seed):
    rng = np.random.default_rng(seed)
    strikes = rng.permutation(np.arange(40.0, 200, rng.choice([1, 2.5, 5])))
    quotes = np.round(chain(strikes), 2)
    stale = (np.abs(strikes - 103) > 20) & (rng.random(len(strikes)) < 0.6)
    quotes[:, stale] = np.round(chain(strikes[stale], forward=108.0), 2)
    quotes[rng.random(quotes.shape) < 0.08] = np.nan
    forward, discount = mv.implied_forward(strikes, *quotes)
    assert abs(forward - 103) < 0.01 and abs(discount - 0.97) < 0.01 / 10  # a tick, over 10 strikes


@pytest.mark.parametrize("stale", list(itertools.combinations(range(9), 2)))
def test_any_two_stale_calls_do_not_move_it(stale):
    strikes = np.arange(83.0, 124, 5)
    calls, puts = np.round(chain(strikes, s=0.1), 2)
    calls[list(stale)] = chain(strikes[list(stale)], forward=106.0, s=0.1)[0]
    assert mv.implied_forward(strikes, calls, puts) == pytest.approx((103, 0.97), abs=0.02)


def test_refusals():
    strikes = np.array([90.0, 100, 110])
    with pytest.raises(ValueError, match="swapped"):
        mv.implied_forward(strikes, *chain(strikes)[::-1])
    with pytest.raises(ValueError, match="two or more different strikes"):
        mv.implied_forward(strikes, [14, 0, np.nan], [2, 5, 10])


@pytest.mark.parametrize("discount", [None, 0.97])
@pytest.mark.parametrize("factor", [10, 2, 1.25, 0.5, 0.1])
@pytest.mark.parametrize("count", [8, 20])
def test_a_minority_on_another_forward_is_not_followed(factor, count, discount):
    strikes = np.linspace(60, 140, 41)
    others = factor * np.linspace(90, 107.5, count)
    s = 0.4 * np.sqrt(0.5)
    quotes = np.hstack([chain(strikes, 100, s=s), chain(others, 100 * factor, s=s)])
    found = mv.implied_forward(np.append(strikes, others), *quotes, discount=discount)
    assert found == pytest.approx((100, 0.97), rel=1e-11)  # the majority is exact


def test_wide_quotes_within_hours_do_not_determine_the_discount():
    strikes = np.arange(97.0, 103)
    calls, puts = chain(strikes, forward=100, discount=1, s=0.015)
    calls += [0.9, 0.8, 0.3, 0, 0, 0]  # the mids of wide quotes in the money
    puts += [0, 0, 0, 0, 0.02, 0.3]
    with pytest.warns(RuntimeWarning, match="do not determine.*discount="):
        mv.implied_forward(strikes, calls, puts)
    # The two rows nearest the money are off by at most 0.02.
    assert mv.implied_forward(strikes, calls, puts, discount=1) == pytest.approx((100, 1), abs=0.02)


@pytest.mark.parametrize("seed", range(50))
def test_rounding_to_cents_gives_no_warning(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 30)
    strikes = 100 + rng.choice([0.5, 1, 2.5]) * (np.arange(count) - count // 2)
    quotes = np.round(chain(strikes, rng.uniform(99, 101), s=rng.uniform(0.03, 0.3)), 2)
    mv.implied_forward(strikes, *quotes)  # a warning is an error in these tests


def test_with_a_discount_one_strike_is_enough():
    assert mv.implied_forward(100, 7, 5, discount=0.5) == (104, 0.5)
    with pytest.raises(ValueError, match="swapped"):
        mv.implied_forward(1, 1, 7, discount=0.5)


@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize("seed", range(5))
def test_it_gives_the_forward_of_implied_surface(seed, decimals):
    strikes = np.arange(80.0, 130, 2.5)
    noise = np.random.default_rng(seed).uniform(-0.1, 0.1, (2, len(strikes)))
    prices = np.round(chain(strikes, s=0.2) + noise, decimals)
    surface = mv.implied_surface(1, strikes, [["call"], ["put"]], prices, prices)
    # The robust line starts from another slope, and stops after three rounds. The noise is 0.03.
    expected = (surface.forwards[0], surface.discounts[0])
    assert mv.implied_forward(strikes, *prices) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("discount", [0.05, 0.3, 1.3])
def test_any_discount_in_its_range_is_found(discount):
    strikes = np.arange(80.0, 130, 5)
    found = mv.implied_forward(strikes, *chain(strikes, discount=discount))
    assert found == pytest.approx((103, discount), rel=1e-11)
