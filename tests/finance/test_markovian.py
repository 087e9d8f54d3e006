"""`markovian`, and a model that carries its rule."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_allclose
from schemes import project
from scipy import linalg

import mvapprox as mv
from mvapprox._cli import main
from mvapprox._finance.bergomi.markovian import RuleIntegrals, rough_integrals
from mvapprox._finance.bergomi.parameters import noise_scale
from mvapprox._finance.bergomi.projected.estimate import extrapolated, log_prices
from mvapprox._finance.bergomi.projected.sampling import PriceTerms, Sampler, digital_shifts
from mvapprox._finance.options import black

BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
HESTON = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
both = pytest.mark.parametrize("model", [BERGOMI, HESTON])


def vols_on_common_points(model, k, T, steps=64):
    """Every model gets the same normals, so most of the noise cancels in a difference."""
    scheme = project(model, T, steps, model.rule)
    shifts = digital_shifts(np.random.default_rng(0), 8, scheme.steps)
    sides = [
        Sampler.plain(scheme, sign).price_terms(strikes, 8192, shifts)
        for sign, strikes in ((-1.0, k[k < 0]), (1.0, k[k >= 0]))
    ]
    prices = np.exp(extrapolated(log_prices(PriceTerms.join(sides, axis=-1).mean())))
    return black.total_volatility(k, prices) / T**0.5


def largest_error(model, markov, k, T, steps=64):
    rough, approximate = (vols_on_common_points(m, k, T, steps) for m in (model, markov))
    return np.abs(rough - approximate).max()


@pytest.mark.parametrize(("N", "promised"), [(1, 1.5e-3), (3, 1.5e-4)])
def test_the_papers_smile(N, promised):
    k = np.linspace(-0.4, 0.2, 7)
    markov = BERGOMI.markovian(N, 0.9)
    assert largest_error(BERGOMI, markov, k, 0.9, 128) < promised

    near_miss = replace(markov, rho=markov.rho * (1 - 15 * promised))
    assert largest_error(BERGOMI, near_miss, k, 0.9, 128) > promised


@pytest.mark.parametrize("seed", range(6))
def test_random_models(seed):
    rng = np.random.default_rng(seed)
    H, eta, rho, vol = rng.uniform([0.02, 0.5, -0.95, 0.1], [0.35, 2.8, 0, 0.4])
    T = np.exp(rng.uniform(np.log(1 / 52), np.log(3)))
    model = mv.RoughBergomi(H=H, eta=eta, rho=rho, xi=vol**2)
    deviations = np.linspace(-2, 1, 4)

    for N, promised in ((2, 4e-4), (4, 1.5e-4)):
        assert largest_error(model, model.markovian(N, T), deviations * vol * T**0.5, T) < promised

    for_range = model.markovian(6, (1 / 52, 1))
    for t in (1 / 52, 1):
        assert largest_error(model, for_range, deviations * vol * t**0.5, t) < 1.5e-4


@pytest.mark.parametrize("seed", range(30))
def test_the_rule_is_mild_and_positive_for_any_parameters(seed):
    rng = np.random.default_rng(seed)
    H = rng.choice([1e-3, 0.4999, rng.uniform(0, 0.5)])
    eta = rng.choice([0, 1e-6, rng.uniform(0, 5)])
    T = 10 ** rng.uniform(-3, 0.5)
    N = rng.integers(1, 9)
    markov = mv.RoughBergomi(H=H, eta=eta, rho=-1, xi=0.04).markovian(N, T)

    assert len(markov.rule) == N and (markov.rule.weights > 0).all()
    assert markov.rule.nodes[-1] * T < 1e5  # the paper's rules reach 1e20 and beyond
    assert -1 <= markov.rho < 0


def test_the_moments_derivatives_are_exact():
    integrals = RuleIntegrals(np.array([1, 0.3]))
    logs = np.log([0.5, 9, 170, 0.7, 1.5, 6])

    def values(logs):
        return integrals(*np.exp(logs).reshape(2, 3))

    h = 1e-5  # a central difference then errs by about h²
    differences = [(values(logs + d) - values(logs - d))[..., 0] / (2 * h) for d in h * np.eye(6)]
    assert_allclose(values(logs)[..., 1:], np.dstack(differences), rtol=1e-6, atol=1e-9)


def test_both_quadratures_agree_on_a_rule_that_is_nearly_exact():
    model = replace(BERGOMI, H=0.3)
    rule = mv.rules.best_l2(0.3, 24)
    horizons = np.array([1, 0.25])
    of_rule = RuleIntegrals(horizons)(rule.nodes, noise_scale(model) * rule.weights)
    assert_allclose(of_rule[..., 0], rough_integrals(model, horizons), rtol=1e-4)


def test_the_rule_depends_on_neither_rho_nor_the_curve():
    markov = BERGOMI.markovian(3, 1)
    other = replace(BERGOMI, rho=0.45, xi=0.5).markovian(3, 1)
    assert other.rule == markov.rule and other.rho == pytest.approx(-markov.rho / 2)


@both
def test_a_classical_model_is_its_own_approximation(model):
    markov = replace(model, H=0.5).markovian(4, 1)
    assert markov.rule == mv.ExponentialSum([0], [1]) and markov.rho == model.rho


@both
def test_every_method_uses_the_models_rule(model):
    markov = pickle.loads(pickle.dumps(model.markovian(2, 1)))
    bare = replace(markov, rule=None)
    paper = mv.paper.heston_smile if model is HESTON else mv.paper.bergomi_smile
    size = (
        {"steps": 100, "points": 512} if model is HESTON else {"steps": 4, "paths": 999, "seed": 0}
    )

    for call in [
        lambda m, **rule: m.price(1, 1, seed=0, **rule),
        lambda m, **rule: m.smile(0, 1, seed=0, **rule),
        lambda m, **rule: m.simulate(1, dates=2, paths=5, seed=0, **rule),
        lambda m, **rule: paper(m, 0, 1, **size, **rule).implied_vols[0],
    ]:
        assert call(markov) == call(markov, rule=markov.rule) == call(bare, rule=markov.rule)
        assert call(markov) != call(bare)
        with pytest.raises(ValueError, match="rule must be None, as this model carries its own"):
            call(markov, rule=mv.rules.pricing(model.H, 3))


@both
def test_what_cannot_be_done_with_a_rule_is_refused(model):
    markov = model.markovian(2, 1)
    with pytest.raises(ValueError, match="model must be without a rule"):
        mv.calibrate(markov, 1, [-0.1, 0, 0.1], 0.2)
    with pytest.raises(ValueError, match="call markovian on the rough model"):
        markov.markovian(2, 1)
    with pytest.raises(ValueError, match="rule must be without negative weights"):
        replace(model, rule=mv.ExponentialSum([0, 1], [1, -0.1]))


def test_it_warns_outside_its_maturities_and_parameters():
    markov = pickle.loads(pickle.dumps(BERGOMI.markovian(3, (0.5, 1))))
    markov.price(1, [0, 0.41, 1.24], tol=1e-2)
    for T in (0.39, 1.26):
        with pytest.warns(RuntimeWarning, match=f"T={T} is outside"):
            markov.price(1, T, tol=1e-2)

    for mixed_up in (BERGOMI, replace(markov, eta=2.2)):
        with pytest.warns(RuntimeWarning, match="use the model that markovian returns"):
            mixed_up.price(1, 1, rule=markov.rule, tol=1e-2)
    with pytest.warns(RuntimeWarning, match="serves only that model"):
        HESTON.price(1, 1, rule=markov.rule)


@pytest.mark.parametrize(("model", "name"), [(HESTON, "H"), (BERGOMI, "H"), (BERGOMI, "eta")])
@pytest.mark.parametrize("change", [0.04, 1e-8])
def test_any_change_of_what_the_rule_was_made_for_warns(model, name, change):
    changed = replace(model.markovian(3, 0.25), **{name: getattr(model, name) + change})
    calls = [
        lambda: changed.price(1, 0.25, tol=1e-2),
        lambda: changed.simulate(0.25, dates=1, paths=1),
        lambda: replace(changed, rule=None).smile(0, 0.25, tol=1e-2, rule=changed.rule),
    ]
    if model is HESTON:
        calls.append(lambda: changed.forward_variance(0.25))
    for call in calls:
        with pytest.warns(RuntimeWarning, match=f"{name}=.*change the rough model"):
            call()


@pytest.mark.parametrize(("model", "names"), [(HESTON, "lam rho nu v0 theta"), (BERGOMI, "rho xi")])
def test_a_bump_of_anything_else_is_silent_and_right(model, names):
    for name in names.split():
        markov = model.markovian(3, 0.25)
        bumped_after = replace(markov, **{name: 1.01 * getattr(markov, name)})
        bumped_before = replace(model, **{name: 1.01 * getattr(model, name)}).markovian(3, 0.25)
        after, before = (m.price(1, 0.25, tol=1e-2, seed=0) for m in (bumped_after, bumped_before))
        assert after == pytest.approx(before, rel=1e-6)  # the paths are in single precision


def test_rough_hestons_forward_variance_follows_its_rule():
    """The factors' means solve a linear ODE, here by the matrix exponential."""
    markov = replace(HESTON, lam=3).markovian(2, 1)
    x, w = markov.rule.nodes, markov.rule.weights
    matrix = -np.diag(x) - markov.lam * w
    forcing = np.full(2, markov.theta - markov.lam * markov.v0)

    for t in (0.01, 1):
        means = np.linalg.solve(matrix, (linalg.expm(matrix * t) - np.eye(2)) @ forcing)
        assert_allclose(markov.forward_variance(t), markov.v0 + w @ means, rtol=1e-11)


def test_the_command_prints_the_rule_and_the_factor_on_rho(capsys):
    markov = BERGOMI.markovian(3, (0.1, 1))
    command = "rule --method bergomi --H 0.07 --eta 1.9 --N 3 --T 0.1 1"
    words = command.split()
    main([*words, "--format", "json"])
    printed = json.loads(capsys.readouterr().out)
    assert mv.ExponentialSum(printed["nodes"], printed["weights"]) == markov.rule
    assert printed["rho_factor"] * BERGOMI.rho == markov.rho

    main(words)
    header, row, *_ = capsys.readouterr().out.splitlines()
    assert header.endswith(",eta,rho_factor") and row.endswith(f",1.9,{printed['rho_factor']!r}")
