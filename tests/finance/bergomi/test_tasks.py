"""Ctrl-C waits for the compiled calls that are running, so each must be short."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_allclose
from schemes import project

import mvapprox as mv
from mvapprox._finance.bergomi.frozen import smile_loops
from mvapprox._finance.bergomi.projected import sampling_loops
from mvapprox._finance.bergomi.projected.sampling import Sampler, digital_shifts
from mvapprox._finance.bergomi.projected.tasks import sample_in_tasks

MODEL = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
MOST_STRIKES = np.linspace(-0.3, -0.1, 100_000)
SHORT = 2**26  # evaluations of Black's formula; a billion take some seconds


def test_the_default_schemes_calls_are_short(monkeypatch):
    def stop(chunks, shifts, matrix, cells, mean, deviation, k, sign):
        pairs = len(shifts) * chunks[:, 0].size
        raise InterruptedError(4 * pairs * len(k))  # two twins on two grids

    monkeypatch.setattr(sampling_loops, "price_sums", stop)
    with pytest.raises(InterruptedError) as stopped:
        MODEL.smile(MOST_STRIKES, 1, seed=0)
    assert stopped.value.args[0] <= SHORT


def test_the_papers_schemes_calls_are_short(monkeypatch):
    def stop(log_forward, s, controls, k):
        raise InterruptedError(log_forward.size * len(k))

    monkeypatch.setattr(smile_loops, "option_sums", stop)
    with pytest.raises(InterruptedError) as stopped:
        MODEL.smile(MOST_STRIKES, 1, steps=10, paths=10**6, seed=0)
    assert stopped.value.args[0] <= SHORT


def test_tasks_change_no_bit_of_the_default_scheme():
    sampler = Sampler.plain(project(MODEL, 1.0, 16, None), -1.0)
    shifts = digital_shifts(np.random.default_rng(0), 5, 16)
    k = np.linspace(-0.3, -0.1, 12)

    whole = sampler.price_terms(k, 512, shifts)
    with ThreadPoolExecutor(3) as pool:
        for executor in (None, pool):
            assert np.array_equal(sample_in_tasks(sampler, k, 512, shifts, executor), whole)


def test_blocks_of_strikes_share_the_paths_of_the_papers_scheme():
    k = MOST_STRIKES[::23]  # two blocks
    options = {"steps": 4, "paths": 2**14, "seed": 0}
    many = MODEL.smile(k, 1, **options)
    few = MODEL.smile(k[::100], 1, **options)
    assert_allclose(many.puts[::100], few.puts, rtol=1e-12)  # rounding in the regression
