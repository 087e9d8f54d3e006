"""Synthetic chains with known forwards and volatilities."""

import numpy as np
import pandas as pd
from helpers import assert_allclose
from scipy.special import ndtr

import mvapprox as mv

EXPIRIES = np.array([0.05, 0.25, 0.5, 1.0, 2.0])
STRIKES = np.arange(50.0, 161, 2.5)
EXACT = 1e-10  # exact quotes leave only rounding, which the equations for the rates amplify
TICK = 1e-4  # a cent in a forward of 100: the most that rounding both prices moves a pair


def true_vol(T, k):
    return 0.25 * (1 - 0.25 * np.tanh(k / (0.5 * np.sqrt(T))))


def forward(T, spot=100, rate=0.04, dividend=0.01):
    return spot * np.exp((rate - dividend) * T)


def chain(T=EXPIRIES, strikes=STRIKES, spot=100, rate=0.04, dividend=0.01, cents=False):
    """One option to a row. The rate may be a function of T."""
    T, strike, sign = (column.ravel() for column in np.meshgrid(T, strikes, [1, -1]))
    rate = rate(T) if callable(rate) else rate
    F = forward(T, spot, rate, dividend)
    s = true_vol(T, np.log(strike / F)) * np.sqrt(T)
    d = np.log(F / strike) / s + s / 2
    price = np.exp(-rate * T) * sign * (F * ndtr(sign * d) - strike * ndtr(sign * (d - s)))

    half_spread = 0.02 + 0.004 * price
    bid = np.maximum(price - half_spread, 0)
    kind = np.where(sign > 0, "call", "put")
    columns = {"T": T, "strike": strike, "kind": kind, "bid": bid, "ask": price + half_spread}
    table = pd.DataFrame(columns)
    return table.round({"bid": 2, "ask": 2}) if cents else table


def clean(table, **options):
    """Whatever the table, the result must be consistent."""
    surface = mv.implied_surface(**table, **options)
    assert surface.quotes.shape == (3, np.sum(surface.reasons == ""))
    assert np.isfinite([*surface.quotes, 1 / (surface.ask_vols - surface.bid_vols)]).all()
    assert np.all((surface.bid_vols < surface.quotes[2]) & (surface.quotes[2] < surface.ask_vols))
    return surface


def joined(*tables):
    return pd.concat(tables, ignore_index=True)


def row(table, T, strike, kind):
    return table.index[(table["T"] == T) & (table.strike == strike) & (table.kind == kind)][0]


def assert_true(surface, rtol=EXACT, **market):
    assert_allclose(surface.forwards, forward(surface.expiries, **market), rtol=rtol)
    T, k, vols = surface.quotes
    # In the wing of the shortest expiry, a volatility is some 100 times as sensitive as a forward.
    assert_allclose(vols, true_vol(T, k), atol=100 * rtol)
