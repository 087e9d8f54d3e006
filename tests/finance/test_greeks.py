"""`greeks`, against QuantLib, Black and Scholes, and differences of tight prices."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from helpers import assert_allclose
from scipy import stats

import mvapprox as mv

HESTON = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.055)
MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.015}
NAMES = ("delta", "gamma", "vega", "theta", "rho")
CURVE = mv.ForwardVariance([0.3, 1, 2], [0.03, 0.06, 0.05])
both = pytest.mark.parametrize("model", [BERGOMI, HESTON])


def first_and_second(f, h):
    """Central differences of the sixth order."""
    values = np.array([f(i * h) for i in range(-3, 4)])
    first = np.array([-1, 9, -45, 0, 45, -9, 1]) @ values / (60 * h)
    second = np.array([2, -27, 270, -490, 270, -27, 2]) @ values / (180 * h * h)
    return first, second


def with_curve_times(model, factor):
    name = "theta" if getattr(model, "v0", None) is not None else "xi"
    curve = getattr(model, name)
    if isinstance(curve, mv.ForwardVariance):
        scaled = mv.ForwardVariance(curve.times, factor * curve.values)
    else:
        scaled = (lambda t: factor * curve(t)) if callable(curve) else factor * curve
    v0 = {"v0": factor * model.v0} if name == "theta" else {}
    return replace(model, **{name: scaled}, **v0)


def mean_volatility(model, T):
    """√(∫ξ / T). The substitution t = T y⁴ removes the singularity at zero."""
    jumps = getattr(model.xi or model.theta, "times", np.empty(0))
    edges = np.union1d(np.linspace(0, 1, 9), (jumps[jumps < T] / T) ** 0.25)
    x, dx = np.polynomial.legendre.leggauss(200)
    y = edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2
    return np.sum(model.forward_variance(T * y**4) * 2 * y**3 * np.diff(edges)[:, None] * dx) ** 0.5


def by_differences(price, model, T):
    """`price(model, T, spot, rate)` gives the options' prices."""
    spot, rate = MARKET["spot"], MARKET["rate"]
    volatility = mean_volatility(model, T)
    delta, gamma = first_and_second(lambda h: price(model, T, spot + h, rate), volatility * T**0.5)

    def in_volatility(h):
        return price(with_curve_times(model, (1 + h / volatility) ** 2), T, spot, rate)

    return {
        "delta": delta,
        "gamma": gamma,
        "vega": first_and_second(in_volatility, volatility / 100)[0],
        "theta": -first_and_second(lambda h: price(model, T + h, spot, rate), T / 200)[0],
        "rho": first_and_second(lambda h: price(model, T, spot, rate + h), 1e-3 / max(T, 1))[0],
    }


def random_heston(seed):
    rng = np.random.default_rng(seed)
    H, lam, rho, nu, v0 = rng.uniform([-0.1, 0, -0.9, 0.1, 0.02], [0.5, 3, 0.3, 0.8, 0.1])
    return mv.RoughHeston(H=H, lam=lam, rho=rho, nu=nu, v0=v0, theta=0.05 * lam + 0.01)


@pytest.mark.parametrize(
    ("model", "T"),
    [
        *((HESTON, T) for T in (1 / 365, 1, 10)),
        *((random_heston(seed), 10 ** (seed / 2 - 2)) for seed in range(6)),
        (replace(HESTON.markovian(3, 1), lam=2), 1),
        (replace(HESTON, theta=CURVE), 1.5),
        (replace(HESTON, theta=lambda t: 0.02 + 0.01 * np.sin(t)), 1),
        (mv.RoughHeston.from_forward_variance(H=0.2, nu=0.3, rho=-0.7, xi=CURVE, lam=1), 1.5),
        (mv.RoughHeston.from_forward_variance(H=0.2, nu=0.3, rho=-0.7, xi=lambda t: 0.04 + t), 1),
    ],
)
def test_rough_heston_has_six_digits(model, T):
    strikes = 100 * np.exp(np.array([-2, -0.5, 0, 1]) * 0.15 * T**0.5)
    kinds = ["put", "call", "put", "call"]

    def price(model, T, spot, rate):
        market = MARKET | {"spot": spot, "rate": rate}
        return model.price(strikes, T, **market, kind=kinds, tol=1e-11)

    greeks = model.greeks(strikes, T, **MARKET, kind=kinds)
    assert np.all(np.abs(greeks.price - price(model, T, 100, 0.04)) <= greeks.price_error + 1e-12)
    near_miss = with_curve_times(model, 1 + 1e-4).greeks(strikes, T, **MARKET, kind=kinds)
    for name, expected in by_differences(price, model, T).items():
        assert_allclose(getattr(greeks, name), expected, rtol=1e-6)
        assert not np.allclose(getattr(near_miss, name), expected, rtol=1e-6, atol=0)


def test_the_classical_model_against_quantlib():
    model = mv.RoughHeston.from_heston(H=0.5, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7, v0=0.03)
    today = ql.Settings.instance().evaluationDate
    strikes = [80.0, 100.0, 115.0]

    def price(model, T, spot, rate):
        def flat(level):
            return ql.YieldTermStructureHandle(ql.FlatForward(today, level, ql.Actual365Fixed()))

        parameters = (model.v0, model.lam, model.theta / model.lam, model.nu, model.rho)
        process = ql.HestonProcess(flat(rate), flat(0.015), ql.makeQuoteHandle(spot), *parameters)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000)
        options = [
            ql.VanillaOption(
                ql.PlainVanillaPayoff(ql.Option.Call, strike),
                ql.EuropeanExercise(today + round(365 * T)),
            )
            for strike in strikes
        ]
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    T = 400 / 365  # so that the differences in T are whole days
    greeks = model.greeks(strikes, T, **MARKET)
    for name, expected in by_differences(price, model, T).items():
        assert_allclose(getattr(greeks, name), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "rtol"),
    [
        (mv.RoughHeston.from_forward_variance(H=0.1, nu=0, rho=-0.7, xi=0.09), 1e-8),
        (replace(BERGOMI, eta=0, xi=0.09), 0.01),  # by simulation
    ],
)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_without_volatility_of_variance_they_are_black_and_scholes(model, rtol, kind):
    T, strikes = 1.5, [60.0, 100.0, 150.0]
    forward, discount = 100 * np.exp(0.025 * T), np.exp(-0.04 * T)
    greeks = model.greeks(strikes, T, **MARKET, kind=kind, seed=0)

    for row, strike in enumerate(strikes):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
        black = ql.BlackCalculator(payoff, forward, 0.3 * T**0.5, discount)
        exact = [
            black.delta(100),
            black.gamma(100),
            black.vega(T),
            black.theta(100, T),
            black.rho(T),
        ]
        assert_allclose([getattr(greeks, name)[row] for name in NAMES], exact, rtol=rtol)


@pytest.mark.parametrize("seed", range(4))
def test_rough_bergomi_against_reference_values(seed):
    """By differences on one set of a million Sobol paths at 128 steps, good to three digits."""
    references = {
        "delta": [[0.9336, 0.6388, 0.2984], [0.8746, 0.6679, 0.5013]],
        "gamma": [[0.00479, 0.02767, 0.0398], [0.00535, 0.01454, 0.02033]],
        "vega": [[11.65, 23.71, 17.64], [31.09, 43.74, 42.65]],
        "theta": [[-2.746, -5.368, -3.956], [-1.781, -2.452, -2.375]],
    }
    greeks = BERGOMI.greeks([80, 100, 110], [[0.5], [2]], spot=100, seed=seed)
    near_miss = replace(BERGOMI, eta=2.1).greeks([80, 100, 110], [[0.5], [2]], spot=100, seed=seed)
    for name, expected in references.items():
        assert_allclose(getattr(greeks, name), expected, rtol=0.02)
        assert not np.allclose(getattr(near_miss, name), expected, rtol=0.02, atol=0)
    assert np.array_equal(
        greeks.price, BERGOMI.price([80, 100, 110], [[0.5], [2]], spot=100, seed=seed)
    )


@pytest.mark.parametrize(
    "model",
    [
        replace(BERGOMI, xi=mv.ForwardVariance([0.2, 0.21, 1], [0.04, 2, 0.05])),
        replace(BERGOMI, H=0.2, eta=1, rho=0.5, xi=CURVE),
        BERGOMI.markovian(3, 0.7),
    ],
)
def test_rough_bergomi_on_a_curve_or_with_a_rule(model):
    """Against central differences of 10%, whose noise and curvature each stay near 1%."""
    strikes, T = [0.85, 1, 1.08], 0.7
    greeks = model.greeks(strikes, T, seed=0)

    later, earlier = (model.price(strikes, T * f, seed=1) for f in (1.1, 0.9))
    assert_allclose(greeks.theta, -(later - earlier) / (0.2 * T), rtol=0.03)
    up, down = (with_curve_times(model, f**2).price(strikes, T, seed=1) for f in (1.1, 0.9))
    volatility = np.mean(model.forward_variance((np.arange(700) + 0.5) / 1000)) ** 0.5
    assert_allclose(greeks.vega, (up - down) / (0.2 * volatility), rtol=0.03)


@pytest.mark.parametrize(
    "model",
    [
        mv.RoughHeston.from_forward_variance(H=0.1, nu=0.3, rho=-0.7, xi=CURVE),
        replace(BERGOMI, xi=CURVE),
    ],
)
def test_theta_at_a_jump_of_the_curve_is_from_below(model):
    """The curve doubles there, and so would theta."""
    at_jump, just_before = model.greeks(1, [0.3, 0.2999], seed=0).theta
    assert at_jump == pytest.approx(just_before, rel=0.01)


@pytest.mark.parametrize("since_jump", [1 / 8760, 1 / 365])
@pytest.mark.parametrize("level", [0.07, 1, 0.001, 0])
@pytest.mark.parametrize("as_function", [False, True])
def test_theta_just_after_a_jump_has_the_new_level(since_jump, level, as_function):
    """Without volatility of variance it is -ξ(T) S² Γ / 2, by Black and Scholes."""
    curve = mv.ForwardVariance([0.5, 1], [0.04, level])
    model = replace(BERGOMI, eta=0, xi=(lambda t: curve(t)) if as_function else curve)
    s = np.sqrt(0.02 + level * since_jump)
    exact = -level * 100 * np.exp(-(s**2) / 8) / np.sqrt(2 * np.pi) / s / 2
    assert_allclose(model.greeks(100, 0.5 + since_jump, spot=100, seed=0).theta, exact, rtol=0.01)


def test_noisy_greeks_warn_and_the_others_do_not():
    model = mv.RoughBergomi(H=0.3, eta=1, rho=-1, xi=0.04)
    with pytest.warns(RuntimeWarning, match="standard error above 1.5%"):
        noisy = [model.greeks(1.1, 1, seed=seed).gamma for seed in range(5)]
    quiet = [model.greeks(0.67, 1, seed=seed).gamma for seed in range(5)]
    assert stats.variation(quiet, ddof=1) < 0.015 < stats.variation(noisy, ddof=1)  # the threshold

    with pytest.warns(RuntimeWarning, match="standard error above 1.5%"):
        replace(BERGOMI, rho=-1).greeks(1.6, 1, seed=0)  # here the price itself is noisy


@both
def test_blanks_and_the_day_of_expiry(model):
    with pytest.warns(RuntimeWarning, match="blank") as caught:
        greeks = model.greeks([90, 100, 110, None, 100], [0, 0, 0, 1, 1], spot=100, seed=0)
    assert len(caught) == 1

    table = np.array([getattr(greeks, name) for name in ("price", "price_error", *NAMES)])
    assert table[:, :3].tolist() == [[10, 0, 0], [0] * 3, [1, 0.5, 0], *[[0] * 3] * 4]
    assert np.isnan(table[:, 3]).all() and np.isfinite(table[:, 4]).all()
    assert model.greeks(110, 0, spot=100, kind="put").delta == -1


@both
def test_a_worthless_option_has_no_derivatives(model):
    greeks = model.greeks([1e-3, 1e5], 0.02, spot=100, seed=0)
    assert_allclose(greeks.delta, [1, 0], atol=1e-9)
    assert_allclose([greeks.gamma, greeks.vega, greeks.theta], 0, atol=1e-9)


def test_it_prints_as_a_table():
    one = repr(HESTON.greeks(100, 1, spot=100)).splitlines()
    assert one[0].split() == ["price", "price_error", *NAMES] and len(one) == 2

    greeks = HESTON.greeks(np.arange(80, 121), 1, spot=100)
    many = repr(greeks).splitlines()
    assert len(many) == 12 and many[6].split()[0] == "…"
    assert [many[row].split()[0] for row in (1, -1)] == [f"{p:.6g}" for p in greeks.price[[0, -1]]]
