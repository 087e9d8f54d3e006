"""`simulate(like=...)`: a bumped model on the same steps and random numbers."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_allclose

import mvapprox as mv

BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.04)
HESTON = mv.RoughHeston.from_forward_variance(H=0.12, nu=0.35, rho=-0.65, xi=0.05)
REVERTING = mv.RoughHeston(H=0.1, lam=2, rho=-0.7, nu=0.3, v0=0.03, theta=0.08)
FALLING = replace(HESTON, nu=0.2, xi=mv.ForwardVariance([0.5, 1], [0.05, 0.045]))
DATES = [0.25, 0.51, 1.0]
both = pytest.mark.parametrize("model", [BERGOMI, HESTON])


def bumped(model, name, size):
    if name not in ("early", "late"):
        value = getattr(model, name)
        if isinstance(value, mv.ForwardVariance):
            return replace(model, xi=mv.ForwardVariance(value.times, (1 + size) * value.values))
        return replace(model, **{name: (1 + size) * value})

    factors = [1 + size, 1] if name == "early" else [1, 1 + size]
    levels = model.forward_variance([0.25, 0.75]) * factors
    return replace(model, xi=mv.ForwardVariance([0.5, 1], levels))


def put_changes(model, name, size, base):
    """For each path, the change of a put at the money over the size of the bump."""
    paths = bumped(model, name, size).simulate(like=base)
    before, after = (np.maximum(1 - p.spot[:, -1], 0) for p in (base, paths))
    return (after - before) / size


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (BERGOMI, "H eta rho xi early late"),
        (HESTON, "H nu rho xi late"),
        (REVERTING, "lam nu v0 theta"),
        (FALLING, "nu xi late"),  # with pilot runs
    ],
)
def test_sensitivities_agree_with_the_smile_and_do_not_get_noisier(model, names):
    base = model.simulate(dates=DATES, paths=100_000, seed=0)
    for name in names.split():
        # A wide central difference, as rough Bergomi's prices have noise of their own.
        up, down = (bumped(model, name, s).price(1, 1, kind="put", seed=0) for s in (0.1, -0.1))
        expected = (up - down) / 0.2

        errors = []
        for size in (0.01, 0.001):
            changes = put_changes(model, name, size, base)
            errors.append(changes.std() / len(changes) ** 0.5)
            assert abs(changes.mean() - expected) < 3 * errors[-1] + 0.03 * abs(expected), name
        assert errors[1] < 1.2 * errors[0], name  # a draw that jumps gives √10 times


def test_with_steps_the_error_does_not_grow_either():
    base = HESTON.simulate(1.5, steps=48, keep=2, paths=50_000, seed=0)
    coarse, fine = (put_changes(HESTON, "nu", size, base).std() for size in (1e-2, 1e-4))
    assert fine < 1.2 * coarse


@pytest.mark.filterwarnings("ignore:steps=")
@pytest.mark.parametrize("model", [BERGOMI, HESTON, FALLING])
@pytest.mark.parametrize("grid", [{"dates": DATES}, {"T": 1, "steps": 6, "keep": 3}])
@pytest.mark.parametrize("seed", [None, np.random.default_rng(0)])
def test_the_same_model_gives_the_same_paths_even_from_a_pickle(model, grid, seed):
    base = model.simulate(**grid, paths=300, seed=seed)
    stored = pickle.dumps(base)
    again = model.simulate(like=pickle.loads(stored))
    assert again == base == model.simulate(1, like=again)
    assert b"_finance" not in stored  # it names no private module


@both
def test_the_rule_and_the_factors_stay_the_callers_choice(model):
    base = model.simulate(dates=DATES, paths=2000, seed=0)
    paths = model.markovian(3, (0.25, 1)).simulate(like=base, factors=True)
    assert paths.factors.shape == (2000, 4, 3)
    assert np.corrcoef(np.log(paths.spot[:, -1]), np.log(base.spot[:, -1]))[0, 1] > 0.95


@pytest.mark.parametrize(
    ("model", "wilder"), [(BERGOMI, {"eta": 3}), (HESTON, {"H": 0.5, "nu": 1})]
)
def test_a_grid_that_is_too_coarse_warns(model, wilder):
    base = model.simulate(dates=DATES, paths=10, seed=0)
    with pytest.warns(RuntimeWarning, match="steps of like are too coarse"):
        replace(model, **wilder).simulate(like=base)


def test_a_bump_that_the_variance_cannot_follow_warns_and_has_a_cure():
    """This variance is absorbed at zero, so no fall of the curve is small enough."""
    model = replace(HESTON, H=0.5, nu=0.6)
    base = model.simulate(dates=DATES, paths=100_000, seed=0)
    exact = (bumped(model, "early", 1e-3).price(1, 1) - model.price(1, 1)) / 1e-3

    with pytest.warns(RuntimeWarning, match="lower it up to some time"):
        assert put_changes(model, "early", 1e-3, base).mean() > 1.2 * exact
    lowered = put_changes(model, "early", -1e-3, base)
    assert_allclose(lowered.mean(), exact, rtol=0.03, atol=3 * lowered.std() / len(lowered) ** 0.5)


@both
def test_what_conflicts_with_like_is_refused(model):
    base = model.simulate(dates=DATES, paths=5, seed=0)
    for name, value in {"T": 2, "dates": 3, "steps": 3, "keep": 3, "paths": 5, "seed": 0}.items():
        with pytest.raises(ValueError, match=f"^{name} must be None"):
            model.simulate(like=base, **{name: value})

    other = HESTON if model is BERGOMI else BERGOMI
    with pytest.raises(ValueError, match=f"like must be paths of {type(other).__name__}"):
        other.simulate(like=base)
    with pytest.raises(ValueError, match="like must be the result"):
        model.simulate(like=base.spot)
    with pytest.raises(ValueError, match="built by hand"):
        model.simulate(like=replace(base, spot=2 * base.spot))


@pytest.mark.parametrize("kind", ["Bergomi", "Heston"])
def test_a_plain_seed_seldom_fails(kind):
    """A bump of 1% moves the estimate of the bias by about 2%, and a rung is a factor of 3."""
    rng = np.random.default_rng(0)
    failures = 0
    for _ in range(20):
        H, rho, xi, size = rng.uniform([0.05, -0.9, 0.02, 0.3], [0.3, -0.4, 0.1, 0.7])
        model = replace(HESTON, nu=size) if kind == "Heston" else replace(BERGOMI, eta=3 * size)
        model = replace(model, H=H, rho=rho, xi=xi)
        name = rng.choice(["rho", "xi", "nu" if kind == "Heston" else "eta"])
        before, after = (
            m.simulate(1, dates=12, paths=100, seed=0).spot[:, -1]
            for m in (model, bumped(model, name, 0.01))
        )
        failures += np.corrcoef(before, after)[0, 1] < 0.9
    assert failures <= 2
