"""Stored paths, an exotic's price and risks, and rough Heston's forward variance."""

import dataclasses
import warnings
from functools import partial

import numpy as np

import mvapprox as mv

from . import bergomi, best_in_turns, heston, normal_draw, report, seconds

PATHS = 100_000
MODELS = {"rough Heston": heston.MODEL, "rough Bergomi": bergomi.MODEL}


def seconds_per_path_step(simulate, steps=128, rule=None):
    run = partial(simulate, 1.0, steps=steps, paths=PATHS, rule=rule, seed=0)
    return seconds(run, 3) / (steps * PATHS)


def kept_over_whole(model):
    """The time with 16 dates and their factors kept, over that of the same paths stored whole."""
    rule = mv.rules.pricing(model.H, 4)
    whole = partial(model.simulate, 1.0, steps=256, paths=PATHS, rule=rule, seed=0)
    kept = partial(whole, keep=16, factors=True)

    times = best_in_turns({"whole": whole, "kept": kept}, 5)
    return times["kept"] / times["whole"]


def daily_over_flat_theta():
    """The time of `forward_variance` at 1,000 times if theta jumps daily, over that if it is flat.

    Both are functions, so both are integrated.
    """
    days = np.arange(1, 366) / 365
    daily = mv.ForwardVariance(days, np.random.default_rng(0).uniform(0.01, 0.1, len(days)))
    thetas = {"daily": daily, "flat": lambda t: np.full(np.shape(t), 0.02)}
    t = np.linspace(0.001, 1, 1000)

    calls = {
        name: partial(dataclasses.replace(heston.MODEL, theta=theta).forward_variance, t)
        for name, theta in thetas.items()
    }
    times = best_in_turns(calls, 3)
    return times["daily"] / times["flat"]


def on_dates():
    """A million monthly paths at the paper's parameters, with all set-up, beside its time step."""
    simulate = partial(bergomi.MODEL.simulate, 1.0, paths=10**6, seed=0)
    simulate(steps=4032, keep=12, paths=1000)  # compiles

    ours = seconds(partial(simulate, dates=12), 5)
    frozen = seconds(partial(simulate, steps=4032, keep=12), 1)
    report("rough Bergomi, 1e6 paths on 12 dates, best of 5", ours, "s")
    report("the paper's step, steps=4032, one run", frozen, "s")
    report("  speed-up", frozen / ours, "x", at_least=30)

    dated = partial(heston.MODEL.simulate, 1.0, dates=12, paths=10**6, seed=0)
    report("rough Heston, 1e6 paths on 12 dates, best of 3", seconds(dated, 3), "s")


def schedules():
    """Ten years of unequal dates, over as many equal ones, with all set-up."""
    days = np.arange(1, 3651)
    business = days[np.is_busday(np.datetime64("2027-01-01") + days)] / 365
    irregular = np.cumsum(np.random.default_rng(0).uniform(0.5, 2.3, len(business))) / 365

    for name, model in MODELS.items():
        simulate = partial(model.simulate, paths=20_000, seed=0)
        calls = {
            "equal": partial(simulate, 10, dates=len(business)),
            "business days": partial(simulate, dates=business),
            "irregular dates": partial(simulate, dates=irregular),
        }
        times = best_in_turns(calls, 2)
        for kind in ("business days", "irregular dates"):
            ratio = times[kind] / times["equal"]
            report(f"{name}: {len(business)} {kind}, over equal", ratio, "x", at_most=1.5)


def autocallable(run, spot=100):
    """The note of the chapter on path-dependent options, with its digitals smoothed."""
    times = run.times[1:]
    S = spot * np.exp(0.03 * times) * run.spot[:, 1:]
    discounts = np.exp(-0.04 * times)

    def above(S, level):
        return np.clip(0.5 + (S - level) / 2, 0, 1)

    value, alive = 0, 1
    for j, discount in enumerate(discounts):
        called = alive * above(S[:, j], 100)
        value = value + discount * called * (100 + 2 * (j + 1))
        alive = alive - called

    loss = (1 - above(S.min(axis=1), 70)) * np.maximum(100 - S[:, -1], 0)
    return np.mean(value + discounts[-1] * alive * (100 - loss))


def price_and_risks(model, volatility_of_variance):
    """A price, delta, gamma, five vegas, and the sensitivities to ρ, H and one more parameter."""
    dates = np.array([90, 181, 273, 368, 459, 549, 640, 732]) / 365
    base = model.simulate(dates=dates, paths=PATHS, seed=0)
    down, price, up = (autocallable(base, spot) for spot in (99, 100, 101))

    bumps = [{name: getattr(model, name) + 0.001} for name in ("rho", "H", volatility_of_variance)]
    for start in (0, *dates[[0, 1, 3, 5]]):
        levels = (np.sqrt(model.xi) + 0.001 * (dates > start)) ** 2
        bumps.append({"xi": mv.ForwardVariance(dates, levels)})
    runs = (dataclasses.replace(model, **bump).simulate(like=base) for bump in bumps)
    changes = [(autocallable(run) - price) / 0.001 for run in runs]
    return price, (up - down) / 2, up - 2 * price + down, *changes


def whole_job():
    job = partial(price_and_risks, bergomi.MODEL, "eta")
    report("rough Bergomi: a price and ten risks, best of 5", seconds(job), "s", at_most=1)

    flat = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, xi=bergomi.MODEL.xi)
    report(
        "rough Heston: the same, best of 3", seconds(partial(price_and_risks, flat, "nu"), 3), "s"
    )


def main():
    on_dates()
    schedules()
    whole_job()

    warnings.filterwarnings("ignore", "steps=")  # the rest times steps, whatever their bias
    draw = normal_draw()
    four_nodes = mv.rules.pricing(0.1, 4)

    def report_draws(name, simulate, at_most=None, **options):
        report(name, seconds_per_path_step(simulate, **options) / draw, "draws", at_most)

    simulate = heston.MODEL.simulate
    report_draws("rough Heston path-step, four nodes", simulate, at_most=2, rule=four_nodes)
    report_draws(
        "the same at ten times the steps", simulate, at_most=2, steps=1280, rule=four_nodes
    )
    report_draws("the same with rule=None", simulate)
    report_draws("rough Bergomi path-step, rule=None", bergomi.MODEL.simulate)
    report_draws("fractional Brownian motion", partial(mv.simulate_fbm, 0.1))

    for name, model in MODELS.items():
        ratio = kept_over_whole(model)
        report(f"{name}: 16 dates and factors, over whole paths", ratio, "x", at_most=1)

    report("forward variance: a daily theta, over a flat one", daily_over_flat_theta(), "x")
