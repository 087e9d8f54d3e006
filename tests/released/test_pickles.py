"""Pickles made by earlier releases still open, and new ones name no private module."""

import copy
import functools
import pickle
import re
from pathlib import Path

import cloudpickle
import pytest
from helpers import assert_allclose, python
from released.objects import build, read

import mvapprox as mv
from mvapprox._finance.options.prices import Prices

RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
PRIVATE_MODULE = re.compile(rb"mvapprox(\.\w+)*\._")


class OwnKernel(mv.FractionalKernel):
    """A user's subclass."""


def load(release):
    return pickle.loads(Path(__file__).with_name(f"{release}.pickle").read_bytes())


@pytest.fixture(scope="module")
def new_objects():
    return build()


@pytest.mark.parametrize("release", RELEASES)
def test_old_objects_read_as_they_did(release, new_objects):
    objects, expected = load(release)
    for loaded in (objects, pickle.loads(pickle.dumps(objects))):
        for found, then in zip(read(loaded), expected, strict=True):
            assert_allclose(found, then, rtol=1e-7)  # prices are to 1e-8 in volatility

    assert not objects["learned"].nodes.flags.writeable
    for name, old in objects.items():
        assert type(old) is type(new_objects[name]), name


def test_an_old_fit_and_an_old_model_get_the_new_fields():
    objects, _ = load("0.2.0")
    fit = objects["fit"]
    assert fit.outliers.shape == fit.implied_vols.shape and not fit.outliers.any()
    assert fit.uncertainty == {} and fit.model.rule is None and "rmse" in repr(fit)
    assert len(objects["bergomi"].markovian(2, 1).rule) == 2


def test_an_old_rule_remembers_its_horizon_and_its_H():
    objects, _ = load("0.2.0")
    with pytest.warns(RuntimeWarning, match="built for the horizon T=0.1"):
        objects["heston"].smile(0, 1, rule=objects["short"])
    with pytest.warns(RuntimeWarning, match="built for H=0.1"):
        objects["scaled"].smile(0, 1, rule=objects["pricing"])


@pytest.mark.parametrize("release", RELEASES)
def test_old_paths_cannot_be_a_base(release):
    objects, _ = load(release)
    paths = next(old for old in objects.values() if isinstance(old, mv.Paths))
    with pytest.raises(ValueError, match=r"like.*simulate the base again"):
        objects["bergomi"].simulate(like=paths)


@pytest.mark.parametrize("module", ["_smile", "_montecarlo", "_density"])
@pytest.mark.slow
def test_a_module_that_has_gone_is_found_before_any_import(module):
    name = {"_smile": "Smile", "_montecarlo": "Paths", "_density": "Density"}[module]
    code = f"import pickle; print(pickle.loads(b'cmvapprox.{module}\\n{name}\\n.').__name__)"
    assert python("-c", code) == f"{name}\n"


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_new_pickles_name_the_public_path(dumps, protocol, new_objects):
    assert PRIVATE_MODULE.search(dumps(Prices, protocol))  # the search does find a private class

    for name, original in new_objects.items():
        data = dumps(original, protocol)
        assert not PRIVATE_MODULE.search(data), name
        assert type(pickle.loads(data)) is type(original)

    # So do a class itself and its constructors.
    makers = [functools.partial(mv.RoughBergomi, H=0.1), mv.RoughHeston.from_heston]
    assert not PRIVATE_MODULE.search(pickle.dumps(makers, protocol))
    assert pickle.loads(dumps(mv.Smile, protocol)) is mv.Smile


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_are_equal(duplicate, new_objects):
    for name, original in new_objects.items():
        if name != "monotone":  # its density is a partial, which compares by identity
            assert duplicate(original) == original


def test_a_users_subclass_keeps_its_own_name():
    class LocalCurve(mv.ForwardVariance):
        pass

    assert type(pickle.loads(pickle.dumps(OwnKernel(0.1)))) is OwnKernel
    assert type(pickle.loads(cloudpickle.dumps(LocalCurve(1, 0.04)))).__name__ == "LocalCurve"
