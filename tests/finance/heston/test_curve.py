"""Rough Heston's forward variance, and the model on a forward variance curve."""

import dataclasses
import math
import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_allclose

import mvapprox as mv

K = np.array([-0.3, 0, 0.15])
EVENT = mv.ForwardVariance([30 / 365, 31 / 365, 1], [0.04, 1.0, 0.04])
DAILY = mv.ForwardVariance(
    np.arange(1, 366) / 365, np.random.default_rng(0).uniform(0.01, 0.1, 365)
)


def on_curve(xi, **parameters):
    parameters = {"H": 0.1, "nu": 0.3, "rho": -0.7} | parameters
    return mv.RoughHeston.from_forward_variance(xi=xi, **parameters)


@pytest.mark.parametrize(("H", "lam"), [(-0.4, 2), (0.1, 0), (0.1, 0.3), (0.3, 50), (0.5, 3)])
def test_forward_variance_against_mpmath(H, lam):
    model = mv.RoughHeston(H=H, lam=lam, rho=0, nu=0.3, v0=0.02, theta=0.07)
    t = [1e-4, 0.5, 20]

    def transform(s):
        return (0.02 * s ** (H + 0.5) + 0.07) / (s * (s ** (H + 0.5) + lam))

    exact = [float(mp.invertlaplace(transform, x, method="dehoog")) for x in t]
    assert_allclose(model.forward_variance([0, *t]), [0.02, *exact], rtol=1e-10)


def test_forward_variance_for_a_theta_that_jumps():
    """The equation is linear, so a jump adds a delayed copy of the answer to a constant."""
    flat = mv.RoughHeston(H=0.1, lam=2, rho=0, nu=0.3, v0=0.02, theta=0.07)
    t = np.array([0.1, 0.4, 0.401, 2])
    rise = dataclasses.replace(flat, v0=0, theta=0.1)
    jumping = dataclasses.replace(flat, theta=lambda t: 0.07 + 0.1 * (t > 0.4))
    expected = flat.forward_variance(t) + rise.forward_variance(np.maximum(t - 0.4, 0))
    assert_allclose(jumping.forward_variance(t), expected, rtol=1e-7)


@pytest.mark.parametrize("theta", [DAILY, lambda t: DAILY(t)], ids=["curve", "function"])
@pytest.mark.parametrize(("H", "lam"), [(-0.45, 2), (0.1, 0.3), (0.5, 300)])
def test_forward_variance_for_a_daily_theta(theta, H, lam):
    """The same with 365 jumps, at unsorted times that fill two blocks, and at the jumps."""
    rng = np.random.default_rng(1)
    t = np.concatenate([rng.uniform(0, 1.1, 1100), DAILY.times[::30], [0, 0.5, 0.5, 1e-9]])
    model = mv.RoughHeston(H=H, lam=lam, rho=0, nu=0.3, v0=0.02, theta=theta)

    without_theta = dataclasses.replace(model, theta=0).forward_variance(t)
    unit_response = dataclasses.replace(model, v0=0, theta=1).forward_variance
    since_jumps = np.maximum(t[:, None] - np.append(0, DAILY.times[:-1]), 0)
    expected = without_theta + unit_response(since_jumps) @ np.diff(DAILY.values, prepend=0)

    # Talbot's rule has 13 digits, and λ = 300 cancels two or three of them. Bisection locates a
    # function's jumps only to 2e-10, which shows where the kernel is large: at H = -0.45, four of
    # these times lie within 1e-5 after a jump, and are off by up to 7e-10.
    just_after_jump = np.any((since_jumps > 0) & (since_jumps < 1e-5), axis=1)
    magnified = just_after_jump & (theta is not DAILY and H < 0)
    errors = np.abs(model.forward_variance(t) / expected - 1)
    assert np.all(errors < np.where(magnified, 1e-9, 1e-10))


@pytest.mark.parametrize("H", [-0.4, 0.1, 0.5])
@pytest.mark.parametrize("power", [-0.4, 0.5, 3])
def test_forward_variance_for_a_power_of_time(H, power):
    """Without mean reversion it is v0 + G ∗ θ, which is a beta integral."""
    model = mv.RoughHeston(H=H, lam=0, rho=0, nu=0.3, v0=0, theta=lambda t: t**power)
    t = np.array([[2, 0.3], [1, 0.01]])
    exponent = power + H + 0.5
    exact = math.gamma(power + 1) / math.gamma(exponent + 1) * t**exponent
    assert_allclose(model.forward_variance(t), exact, rtol=1e-10)


def test_forward_variance_at_and_near_zero():
    model = mv.RoughHeston(H=0.1, lam=1, rho=0, nu=0.3, v0=0.02, theta=DAILY)
    assert model.forward_variance(0) == 0.02
    assert_allclose(model.forward_variance([5e-324, 1e-290, 1e-270]), [0.02] * 3, rtol=1e-15)


def test_forward_variance_does_not_integrate_theta_anew_for_each_time():
    def evaluations(times):
        sizes = []

        def theta(t):
            sizes.append(np.size(t))
            return DAILY(t)

        model = mv.RoughHeston(H=0.1, lam=1, rho=0, nu=0.3, v0=0.02, theta=theta)
        model.forward_variance(np.linspace(1, 0.01, times))
        return sum(sizes)

    # Anew for each time, the ratio would be near 10.
    assert evaluations(200) < 2 * evaluations(20)


@pytest.mark.parametrize(("H", "lam"), [(0.1, 0.3), (-0.1, 0), (0.5, 2)])
def test_it_is_the_theta_form_on_that_forms_own_curve(H, lam):
    model = mv.RoughHeston(H=H, lam=lam, rho=-0.7, nu=0.3, v0=0.02, theta=0.03)
    other = on_curve(model.forward_variance, H=H, lam=lam)
    T = [[0.1], [0.7], [3]]
    assert_allclose(other.price(np.exp(K), T), model.price(np.exp(K), T), atol=1e-8)
    assert other.forward_variance(0.3) == model.forward_variance(0.3)


def test_the_same_with_a_rule():
    """One node at x of weight w is Heston's model, whose mean is an exponential."""
    model = mv.RoughHeston(H=0.1, lam=1, rho=-0.7, nu=0.3, v0=0.02, theta=0.08)
    rule = mv.ExponentialSum([2], [3])
    other = on_curve(lambda t: 0.02 + 3 * 0.06 * (1 - np.exp(-5 * t)) / 5, lam=1)
    smiles = [m.smile(K, 1, rule=rule).implied_vols for m in (model, other)]
    assert_allclose(*smiles, atol=2e-8)


@pytest.mark.parametrize("rule", [None, mv.rules.pricing(0.1, 4)])
def test_a_falling_curve(rule):
    model = on_curve(lambda t: 0.09 - 0.05 * t)
    # The slope of the characteristic function at zero is E log S = -∫ξ / 2.
    slope = model.characteristic_function(1e-5, 1, rule=rule).imag / 1e-5
    assert slope == pytest.approx(-0.065 / 2, rel=1e-7)
    paper = mv.paper.heston_smile(model, K, 1, rule=rule, steps=500, cut=100, points=401)
    assert paper.errors.max() < 1e-4  # its steps are 0.002, and its order is above 1.5


@pytest.mark.parametrize("xi", [EVENT, lambda t: EVENT(t)])
def test_a_one_day_event_is_integrated_exactly(xi):
    T = np.array([29, 30.5, 31, 365]) / 365
    vols = mv.implied_volatility(on_curve(xi, nu=0, lam=1).price(1, T), 1, T)
    assert_allclose(vols**2 * T, 0.04 * T + 0.96 * np.array([0, 0.5, 1, 1]) / 365, rtol=1e-9)
    assert_allclose(on_curve(xi).price(1, T), [on_curve(EVENT).price(1, t) for t in T], atol=1e-8)


@pytest.mark.parametrize("T", [5, 30])
def test_a_one_day_event_is_found_wherever_it_falls(T):
    for day in range(20, 340, 28):
        model = on_curve(lambda t, day=day: 0.04 + 0.96 * (np.floor(365 * t) == day), nu=0)
        total = model.smile(0, T).implied_vols ** 2 * T
        assert total == pytest.approx(0.04 * T + 0.96 / 365, abs=2e-8 * 0.2 * T)  # that is tol


@pytest.mark.parametrize("rule", [None, mv.rules.pricing(0.1, 3)])
@pytest.mark.parametrize("lam", [0, 1.5])
@pytest.mark.parametrize("slope", [-0.05, 0.05])
def test_paths_have_the_curve_as_their_mean(rule, lam, slope):
    model = on_curve(lambda t: 0.09 + slope * t, lam=lam)
    paths = model.simulate(1, steps=32, paths=100_000, rule=rule, seed=0, keep=4)
    puts = np.maximum(1 - paths.spot[:, -1], 0)
    means = [*model.forward_variance(paths.times[1:] - 1 / 8), model.price(1, 1, rule=rule)]
    samples = np.column_stack([paths.variance, puts])
    assert np.all(np.abs(samples.mean(0) - means) < 4 * samples.std(0) / math.sqrt(100_000))


def test_a_curve_that_drops_keeps_its_mean_and_warns():
    model = on_curve(mv.ForwardVariance([0.5, 1], [0.09, 0.03]), nu=0.5)
    with pytest.warns(RuntimeWarning, match="xi falls faster"):
        V = model.simulate(1, steps=32, paths=200_000, seed=0, keep=2).variance
    assert np.all(np.abs(V.mean(axis=0) - [0.09, 0.03]) < 4 * V.std(axis=0) / math.sqrt(200_000))


def one_day_event(day, variance):
    return mv.ForwardVariance([day / 365, (day + 1) / 365, 1], [0.04, variance, 0.04])


@pytest.mark.parametrize(
    ("days", "keep"), [(14, None), (14, 1), (365, None), (365, 73), (364, 26), (1095, None)]
)
def test_an_early_event_warns_at_any_horizon(days, keep):
    model = on_curve(one_day_event(7, 0.5), nu=0.4)
    with pytest.warns(RuntimeWarning, match="xi falls faster") as caught:
        model.simulate(days / 365, steps=days, paths=100, keep=keep, seed=0)
    assert len(caught) == 1


def test_the_warning_names_the_expiries_that_are_off():
    """Two weeks after an event the paths miss the price. By the end of the year they agree."""
    model = on_curve(one_day_event(7, 0.5), nu=0.4)
    with pytest.warns(RuntimeWarning, match=r"expire from t=0\.03836 to 0\.[45]"):
        paths = model.simulate(364 / 365, steps=364, paths=50_000, keep=26, seed=0)

    calls = np.maximum(paths.spot[:, [1, -1]] - 1.06, 0)
    exact = model.price(1.06, paths.times[[1, -1]])
    early, late = np.abs(calls.mean(axis=0) - exact) / (calls.std(axis=0) / math.sqrt(50_000))
    assert early > 4 > late


@pytest.mark.parametrize(
    ("xi", "keep"),
    [
        (one_day_event(7, 0.5), 1),  # the dates that are off are not stored
        (one_day_event(7, 0.08), None),
        (mv.ForwardVariance([0.5, 1], [0.05, 0.04]), None),
        (lambda t: 0.04 + 0.02 * np.exp(-2 * t), None),
        (lambda t: 0.04 + 0.2 * np.exp(-12 * t), 5),
        (mv.ForwardVariance([0.1, 0.5, 1], [0, 0.05, 0.04]), None),  # no variance at first
    ],
)
def test_a_harmless_fall_does_not_warn(xi, keep):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        paths = on_curve(xi, nu=0.4).simulate(1, steps=365, paths=100, keep=keep, seed=0)
    assert np.isfinite(paths.spot).all()


def test_the_model_is_a_value():
    model = on_curve(EVENT)
    assert pickle.loads(pickle.dumps(model)) == model != dataclasses.replace(model, H=0.2)
    assert "v0" not in repr(model)
    assert hash(model) == hash(on_curve(EVENT))
    with pytest.raises(ValueError, match="xi must be None when v0"):
        dataclasses.replace(model, v0=0.04)
    with pytest.raises(ValueError, match="times must be strictly increasing"):
        mv.ForwardVariance([1, 1], [0.04, 0.04])
