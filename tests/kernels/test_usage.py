"""A rule remembers what it was built for, and warns when it is used for something else."""

import copy
import dataclasses
import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from test_interface import CALLS

import mvapprox as mv
from mvapprox import rules
from mvapprox._kernels.usage import check_use

DAY = 1 / 365
HESTON = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)


def complaint(rule, T, H=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_use(rule, T, H)
    assert len(caught) <= 1
    return str(caught[0].message) if caught else ""


@pytest.mark.parametrize("name", rules.__all__)
def test_every_rule_declares_its_purpose(name):
    function, arguments = CALLS[name]
    rule = function(**arguments)
    assert rule._purpose is not None, f"rules.{name} must return built_for(rule, T, H)"

    T = np.array(arguments.get("T", 1.0))
    assert not complaint(rule, T, arguments.get("H"))
    assert "longer maturities" in complaint(rule, T * 1e-30)
    if "T" in arguments:
        assert "built for the horizon" in complaint(rule, 2.1 * T)
    if "H" in arguments:
        assert "built for H=" in complaint(rule, T, arguments["H"] + 0.06)


@pytest.mark.parametrize(
    "twin", [dataclasses.replace, copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_is_whole(twin):
    for rule in (rules.learned(0.1, 4), rules.pricing(0.1, 4, (0.1, 1))):
        assert twin(rule) == rule
        assert twin(rule)._purpose == rule._purpose
        assert "built for the horizon" in complaint(twin(rule), 3)
    assert twin(rules.learned(0.1, 4)).n == 4


def test_a_released_state_loads_whole_and_warns():
    new = rules.learned(0.1, 4, T=2)
    layout = {"m": new.m, "n": new.n, "xi_0": new.xi_0, "xi_n": new.xi_n}
    old = mv.ExponentialSum.__new__(mv.ExponentialSum)
    old.__setstate__({"nodes": new.nodes, "weights": new.weights, "_purpose": (2, 0.1), **layout})

    assert old == new
    assert {name: getattr(old, name) for name in layout} == layout
    assert "built for the horizon" in complaint(old, 5)
    assert "built for H=0.1" in complaint(old, 2, 0.3)
    assert "longer maturities" in complaint(old, DAY)


def test_a_gaussian_rule_equals_the_plain_sum():
    rule = rules.learned(0.1, 4)
    plain = mv.ExponentialSum(rule.nodes, rule.weights)
    assert rule == plain and hash(rule) == hash(plain)
    assert not hasattr(plain, "m")
    assert not complaint(plain, np.array([DAY, 100]), 0.4)


@pytest.mark.slow
def test_a_type_checker_knows_which_rules_have_panels(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.setenv("MYPYPATH", str(Path(mv.__file__).parents[1]))
    program = "import mvapprox as mv\nmv.rules.learned(0.1, 4).m\nmv.rules.best_l2(0.1, 4).m"
    options = ["--config-file", os.devnull, "--cache-dir", str(tmp_path), "--no-site-packages"]
    report = api.run([*options, "--follow-imports=silent", "-c", program])[0]
    assert '<string>:3: error: "ExponentialSum" has no attribute "m"' in report
    assert "<string>:2" not in report


def test_one_short_maturity_among_many_warns():
    with pytest.warns(RuntimeWarning, match=r"longer maturities, and at T=0\.00273"):
        HESTON.price(1, [1, DAY, 0, 0.5], rule=rules.pricing(0.1, 4))
    HESTON.price(1, [1, DAY, 0, 0.5], rule=rules.pricing(0.1, 4, (DAY, 1)))


@pytest.mark.parametrize(
    ("rule", "served", "too_short"),
    [
        (rules.pricing(0.1, 2), 1 / 4, 1 / 12),
        (rules.pricing(0.1, 4), 1 / 52, DAY),
        (rules.pricing(0.1, 8), DAY, DAY / 8),
        (rules.pricing(0.1, 4, (1 / 52, 1)), 1 / 110, DAY),
        (rules.learned(0.1, 16), 1 / 2.1, DAY),
    ],
)
def test_the_warning_comes_where_the_smile_goes_wrong(rule, served, too_short):
    def error(T):
        k = np.linspace(-2, 2, 5) * np.sqrt(HESTON.v0 * T)
        plain = mv.ExponentialSum(rule.nodes, rule.weights)
        gap = HESTON.smile(k, T, rule=plain).implied_vols - HESTON.smile(k, T).implied_vols
        return np.abs(gap).max()

    # The threshold aims at a tenth of a volatility point.
    assert error(served) < 1e-3 < error(too_short)
    assert not complaint(rule, served)
    assert "longer maturities" in complaint(rule, too_short)


def test_approximate_remembers_a_general_kernel():
    density = mv.MonotoneKernel(lambda x: x**-0.6 / (1 + x) ** 0.1, 0.6, 0.7)
    rule = mv.approximate(density, tol=0.1)
    assert not complaint(rule, 1.0)
    assert "longer maturities" in complaint(rule, 1e-9)


def test_a_fine_or_exact_rule_serves_short_maturities():
    bounded = mv.MonotoneKernel(lambda x: np.exp(-x), gamma=0, delta=1.4)
    fine = [rules.best_l2(0.1, 16), rules.learned(0.1, 64), rules.general(bounded, 64)]
    for rule in [*fine, rules.pricing(0.5, 1)]:
        assert not complaint(rule, np.geomspace(1e-6, 1, 50))
