"""Seeded option chains with named traits, and what `implied_surface` gets wrong on them."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import mvapprox as mv

EXPIRIES = {
    "one expiry": [0.5],
    "two expiries": [0.25, 1],
    "days": [0.003, 0.01, 0.02, 0.03],
    "weeks": [0.02, 0.05, 0.1],
    "decades": [1, 5, 12, 25],
}
USUAL_EXPIRIES = [0.05, 0.15, 0.25, 0.5, 1, 2]
LOSSES = ["off the smile", "another contract", "no forward"]


class Market:
    """Its traits are the words that the methods below look for."""

    def __init__(self, traits, seed):
        self.traits = traits.split(", ")
        self.rng = np.random.default_rng(seed)
        self.expiries = next((EXPIRIES[t] for t in self.traits if t in EXPIRIES), USUAL_EXPIRIES)
        self.rate = self.rng.uniform(0, 0.06)
        self.dividend_yield = self.rng.uniform(0.1, 0.25) if self.has("high yield") else 0.01
        self.chosen_expiry = self.rng.choice(self.expiries)

    def has(self, trait):
        return trait in self.traits

    def forward(self, T):
        lump = 0.07 * (self.chosen_expiry <= T) if self.has("large dividend") else 0
        return 100 * np.exp((self.rate - self.dividend_yield) * T - lump)

    def vol(self, T, k):
        x = k / (0.25 * np.sqrt(T))
        if self.has("steep smile"):
            return 0.25 * (0.85 - 0.25 * x + 0.3 * np.hypot(x, 0.5))
        return 0.25 * (1 - 0.25 * np.tanh(x / 2))

    def quotes(self, T, strikes, spot_factor=1.0):
        """Calls and puts. They are bad if they are for another spot."""
        strike, sign = (column.ravel() for column in np.meshgrid(strikes, [1, -1]))
        F = spot_factor * self.forward(T)
        if self.has("moving spot"):
            F = F * (1 + self.rng.uniform(-5e-4, 5e-4, len(strike)))

        s = self.vol(T, np.log(strike / F)) * np.sqrt(T)
        d = np.log(F / strike) / s + s / 2
        price = np.exp(-self.rate * T) * sign * (F * ndtr(sign * d) - strike * ndtr(sign * (d - s)))

        half_spread = 0.01 + 0.004 * price
        if self.has("wide"):
            half_spread = (0.03 + 0.08 * price) * self.rng.uniform(0.3, 1.5, len(price))
        if self.has("tight"):
            half_spread = np.full(len(price), 0.005)
        if self.has("noisy"):
            price = price + half_spread * self.rng.uniform(-0.9, 0.9, len(price))

        table = pd.DataFrame({"T": T, "strike": strike, "kind": np.where(sign > 0, "call", "put")})
        table["bid"] = np.maximum(price - half_spread, 0)
        table["ask"] = price + half_spread
        return table.assign(good=spot_factor == 1, out_of_the_money=sign * (strike - F) > 0)

    def strikes(self, T):
        count = self.rng.integers(3, 9) if self.has("sparse") else 25
        reach = np.array([-2, 1.5]) if self.has("sparse") else np.array([-3.5, 2.5])
        deviations = np.linspace(*reach, count) + self.rng.uniform(-0.2, 0.2)
        return np.round(self.forward(T) * np.exp(deviations * 0.25 * np.sqrt(T)), 1)

    def expiry(self, T):
        strikes = self.strikes(T)
        table = self.quotes(T, strikes)
        chosen = self.chosen_expiry == T
        old_spot = 1 + self.rng.choice([-1, 1]) * np.exp(self.rng.uniform(-5, -2))

        if self.has("few pairs"):
            paired = self.rng.choice(strikes, self.rng.integers(1, 4))
            table = table[table.out_of_the_money | table.strike.isin(paired)]
        if self.has("stale wing") and self.rng.random() < 0.5:
            wing = strikes[:: self.rng.choice([-1, 1])][
                : int(self.rng.uniform(0, 0.45) * len(strikes))
            ]
            table = pd.concat([table[~table.strike.isin(wing)], self.quotes(T, wing, old_spot)])
        if self.has("stale expiry") and chosen:
            table = self.quotes(T, self.rng.choice(strikes, 2, replace=False), old_spot)
        if self.has("stale repeats"):
            repeats = self.quotes(T, strikes, old_spot).sample(frac=0.2, random_state=self.rng)
            table = pd.concat([repeats, table])
        if self.has("second contract") and (chosen or self.rng.random() < 0.3):
            factor = np.exp(self.rng.choice([-1, 1]) * self.rng.uniform(0.03, 0.25))
            other = self.quotes(T, strikes, factor)
            table = pd.concat(
                [other.sample(frac=self.rng.uniform(0.3, 1), random_state=self.rng), table]
            )
        return table

    def table(self):
        table = pd.concat([self.expiry(T) for T in self.expiries], ignore_index=True)
        if self.has("wrong prices"):
            wrong = self.rng.random(len(table)) < 0.1
            table.loc[wrong, ["bid", "ask"]] *= self.rng.choice([0.4, 2.5], (wrong.sum(), 1))
            table.loc[wrong, "good"] = False
        if self.has("dear wing"):  # an old price, far out of the money, with no pair
            dear = table.out_of_the_money & (table.ask < 0.1) & (self.rng.random(len(table)) < 0.4)
            table.loc[dear, ["bid", "ask", "good"]] = [0.6, 0.62, False]
        if self.has("locked"):
            locked = self.rng.random(len(table)) < 0.15
            table.loc[locked, "ask"] = table.bid[locked]
        if self.has("settlement"):
            table["bid"] = table["ask"] = (table.bid + table.ask) / 2 * (table.bid > 0)
        return table.round({"bid": 2, "ask": 2})


def faults(traits, seed):
    """The tolerances are what a fit would notice, and are well above the noise of good quotes."""
    market = Market(traits, seed)
    table = market.table()
    given = {"spot": 100} if market.has("spot given") else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        columns = table[["T", "strike", "kind", "bid", "ask"]]
        surface = mv.implied_surface(**columns, **given, window=None)
    said = " ".join(str(one.message) for one in caught)

    T, _, vols = surface.quotes
    kept = table[surface.reasons == ""]
    true_vols = market.vol(T, np.log(kept.strike / market.forward(T)))
    rates = -np.log(surface.discounts) / surface.expiries
    forward_errors = np.log(surface.forwards / market.forward(surface.expiries))
    deviations = 0.25 * np.sqrt(surface.expiries)

    found = {
        "a wrong forward": np.any(np.abs(forward_errors) > 0.03 * deviations),
        "a wrong rate": np.any(np.abs(rates - market.rate) > 0.02) and "Pass rate" not in said,
        "a wrong discount": np.any(np.abs(rates - market.rate) * surface.expiries > 0.03),
        "a bad quote kept": np.any(~kept.good & (np.abs(vols / true_vols - 1) > 0.15)),
        "a good quote lost": np.any(
            table.good & table.out_of_the_money & np.isin(surface.reasons, LOSSES)
        ),
        "called American": "American" in said,
        "asked for the spot": "Pass spot" in said and not market.has("second contract"),
        "a warning from NumPy": "encountered" in said,
    }
    return [fault for fault, occurs in found.items() if occurs]
