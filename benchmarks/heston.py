"""The Fourier pricer, beside QuantLib's rough Heston engine."""

import dataclasses
import itertools

import numpy as np
import QuantLib as ql

import mvapprox as mv

from . import report, seconds, side_by_side

MODEL = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
LOG_STRIKES = np.linspace(-0.5, 0.3, 81)


def quantlib_calls(H, steps=256, order=128):
    """One engine for all strikes, so that it reuses its characteristic function."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    m, spot = MODEL, ql.QuoteHandle(ql.SimpleQuote(1.0))
    process = ql.HestonProcess(flat, flat, spot, m.v0, m.lam, m.theta / m.lam, m.nu, m.rho)
    engine = ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, H), order, steps)
    exercise, calls = ql.EuropeanExercise(today + 365), []
    for strike in np.exp(LOG_STRIKES):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(engine)
        calls.append(option.NPV())
    return calls


def main():
    exact = MODEL.smile(LOG_STRIKES, 1, tol=1e-11).implied_vols
    report(
        "our error at tol=1e-8",
        np.abs(MODEL.smile(LOG_STRIKES, 1).implied_vols - exact).max(),
        at_most=1e-8,
    )
    for steps in (256, 4096):
        vols = mv.implied_volatility(quantlib_calls(0.1, steps), np.exp(LOG_STRIKES), 1)
        report(f"QuantLib's error, {steps} steps", np.abs(vols - exact).max())
    report("QuantLib, 4096 steps", seconds(lambda: quantlib_calls(0.1, 4096), 1), "s")
    hursts = (0.1 + 1e-5 * i for i in itertools.count())  # a new H on each call

    def new_model():
        return dataclasses.replace(MODEL, H=next(hursts))

    def default_engine():
        return quantlib_calls(next(hursts))

    def smile(**options):
        return new_model().smile(LOG_STRIKES, 1, **options)

    theirs, ours, ratio = side_by_side(default_engine, smile, 40)
    report("QuantLib, default 256 steps", 1e3 * theirs, "ms")
    report("our smile, with its volatilities and error estimates", 1e3 * ours, "ms")
    report("speed-up over QuantLib's default", ratio, "x", at_least=3)

    loose, quick, ratio = side_by_side(
        lambda: smile(tol=1e-4), lambda: quantlib_calls(next(hursts), 64, 64), 100
    )
    vols = mv.implied_volatility(quantlib_calls(0.1, 64, 64), np.exp(LOG_STRIKES), 1)
    report("QuantLib at (64, 64)", 1e3 * quick, "ms")
    report("its error", np.abs(vols - exact).max())
    report("our smile at tol=1e-4", 1e3 * loose, "ms")
    report("the same over QuantLib at (64, 64)", ratio, "x", at_most=1)
    report("its error", np.abs(MODEL.smile(LOG_STRIKES, 1, tol=1e-4).implied_vols - exact).max())

    T = np.geomspace(1 / 52, 5, 20)[:, None]
    strikes = np.exp(np.linspace(-3, 2, 50) * np.sqrt(MODEL.v0 * T))
    surface, _, ratio = side_by_side(lambda: new_model().price(strikes, T), default_engine, 20)
    report("20 maturities x 50 strikes", 1e3 * surface, "ms")
    report("the same over one smile of QuantLib's default", ratio, "x", at_most=1.5)
    for N in (4, 64, 1024):
        rule = mv.rules.learned(0.1, N)
        ratio = side_by_side(lambda rule=rule: MODEL.smile(LOG_STRIKES, 1, rule=rule), smile, 20)[2]
        report(f"learned rule, N={N}, over the rough model's time", ratio, "x")
