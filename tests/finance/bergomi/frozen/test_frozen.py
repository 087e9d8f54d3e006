"""The paper's scheme for rough Bergomi: its smile, its stored paths and its tasks."""

import dataclasses
import math
import pickle
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_allclose, sample_smile
from scipy import special

import mvapprox as mv
from mvapprox._finance.bergomi.frozen.grid import grid
from mvapprox._finance.bergomi.frozen.smile_loops import option_sums
from mvapprox._runtime import batches
from mvapprox._runtime.lanes import seed_lanes
from mvapprox._volterra import gaussian_loops as loops

# These tests are of the frozen scheme's own law, so its bias is intended.
pytestmark = pytest.mark.filterwarnings("ignore:steps=.* freezes the variance")

PAPER = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)


def changed(**parameters):
    return dataclasses.replace(PAPER, **parameters)


@pytest.mark.slow
def test_the_authors_exact_smile():
    """Their published plotting data for Figure 4: 2,000 steps, with 95% half-widths."""
    vols = [0.3079, 0.2827, 0.2561, 0.2281, 0.1989, 0.1702, 0.1492]
    half_widths = np.array([28, 18, 12, 8, 5, 3, 3]) * 1e-4
    smile = PAPER.smile(np.linspace(-0.4, 0.2, 7), 0.9, steps=2000, paths=10**6, seed=0)
    assert np.all(
        np.abs(smile.implied_vols - vols) < 3 * np.hypot(half_widths / 1.96, smile.errors)
    )
    assert smile.errors[4] < 1.8e-4 and smile.errors[0] < 3.5e-4


@pytest.mark.parametrize(
    ("rho", "k", "vols"),
    [
        (-0.9, [-0.1787, 0, 0.1041], [0.2961, 0.2061, 0.1576]),
        (0, [-0.1475, 0, 0.1656], [0.2417, 0.2173, 0.2466]),
    ],
)
@pytest.mark.slow
def test_mccrickerd_and_pakkanen(rho, k, vols):
    """Their Table 2 (arXiv:1708.02563) has no error bars; an independent run agreed to 4e-4."""
    smile = changed(rho=rho).smile(k, 0.25, steps=312, paths=2 * 10**6, seed=0)
    assert np.all(np.abs(smile.implied_vols - vols) < 4e-4 + 3 * smile.errors)


def test_option_sums_against_scipy():
    rng = np.random.default_rng(0)
    f, s, controls = (
        rng.normal(0, 0.3, (2, 99)),
        10 ** rng.uniform(-3, 0.5, (2, 99)),
        rng.random((3, 99)),
    )
    s[0, :5] = 1e-100  # rho = ±1 leaves the payoff itself
    k = np.array([-2, -0.1, 0, 0.4, 3])[:, None, None]
    sign, d = np.where(k < 0, -1, 1), (f - k) / s + s / 2
    y = (
        sign * (np.exp(f) * special.ndtr(sign * d) - np.exp(k) * special.ndtr(sign * (d - s)))
    ).mean(1)
    expected = np.column_stack([(y * y).sum(1), y @ controls.T])
    assert_allclose(option_sums(f, s, controls, k.ravel()), expected, rtol=1e-11)


def test_tuned_loop_against_numpy():
    volatility = grid(PAPER, 0.9, 50, None)
    law = volatility.half_Y.filter
    arrays, seed = (law.decay, law.direct, law.gains), np.random.SeedSequence(1)
    X = np.zeros((200, 51))
    loops.fill_paths(seed_lanes(seed), *arrays, X)
    # One component that forgets at once, and takes only z₀, shows the normals themselves.
    unit, shown = np.eye(4)[0], np.zeros((200, 51))
    loops.fill_paths(seed_lanes(seed), 0 * unit, unit, np.zeros((50, 4)), shown)
    z = shown[:, 1:]
    sigma = volatility.sigma0 * np.exp([X[:, :-1], -X[:, :-1]])
    expected = [(sigma * [z, -z]).sum(axis=2), (sigma**2).sum(axis=2), sigma.sum(axis=2)]
    found = loops.volatility_integrals(seed_lanes(seed), *arrays, volatility.sigma0, 200)
    assert_allclose(found, expected, rtol=1e-6, atol=1e-7)  # its exponentials are float32


@pytest.mark.parametrize("rule", [None, mv.rules.learned(0.07, 16), mv.rules.harms(0.07, 16, 8)])
def test_all_schemes_agree(rule):
    k, T, steps, paths = np.array([-0.3, 0, 0.15]), 0.9, 16, 200_000
    options = {"steps": steps, "paths": paths, "rule": rule}
    smile = PAPER.smile(k, T, seed=0, **options)
    plain = mv.paper.bergomi_smile(PAPER, k, T, seed=0, **options)
    stored = sample_smile(PAPER.simulate(T, seed=1, **options).spot[:, -1], k, T)
    for vols, errors in [(plain.implied_vols, plain.errors), stored]:
        assert np.all(np.abs(vols - smile.implied_vols) < 4 * np.hypot(errors, smile.errors))


@pytest.mark.parametrize(
    ("parameters", "T", "paths"),
    [
        ({}, 0.9, 10_000),
        ({}, 0.9, 600),
        ({"H": 0.01, "rho": 0}, 1 / 52, 10_000),
        ({"H": 0.3, "eta": 1, "rho": 0.5}, 1, 10_000),
        ({"rho": 0.7}, 1, 10_000),
        ({"rho": -1}, 0.25, 10_000),
    ],
)
@pytest.mark.slow
def test_standard_errors_cover(parameters, T, paths):
    assert np.all(np.abs(coverage(parameters, T, paths) - 0.95) < 0.038)  # 3.5 standard errors


@pytest.mark.slow
def test_coverage_at_the_stated_limit():
    """At eta = 3 the payoffs are so skewed that the book promises only about 91%."""
    assert np.all(coverage({"H": 0.1, "eta": 3, "rho": -0.7}, 2, 10_000) > 0.91 - 0.038)


def coverage(parameters, T, paths):
    """The share of 400 seeds whose 95% interval holds the value from a far longer run."""
    model, k = changed(**parameters), np.array([-1.2, 0, 0.5]) * 0.235 * math.sqrt(T)
    truth = model.smile(k, T, steps=20, paths=10**7, seed=10**6).implied_vols
    smiles = [model.smile(k, T, steps=20, paths=paths, seed=seed) for seed in range(400)]
    return np.mean([np.abs(s.implied_vols - truth) < 1.96 * s.errors for s in smiles], axis=0)


@pytest.mark.parametrize("rule", [None, mv.rules.learned(0.07, 4)])
def test_means_of_variance_and_spot(rule):
    def xi(t):
        return 0.04 + 0.03 * np.sin(3 * t)

    paths = changed(xi=xi, eta=1.2).simulate(2.0, steps=10, paths=400_000, rule=rule, seed=0)
    assert paths.spot.shape == (400_000, 11) and paths.variance.shape == (400_000, 10)
    over_steps = 0.04 - 0.01 * np.diff(np.cos(3 * paths.times)) / 0.2
    for sample, mean in [(paths.variance, over_steps), (paths.spot, 1)]:
        assert np.all(
            np.abs(sample.mean(axis=0) - mean) < 4 * sample.std(axis=0) / 400_000**0.5 + 1e-11
        )


@pytest.mark.parametrize(("steps", "day"), [(7, 30), (100, 30), (252, 30), (100, 301.3)])
def test_a_one_day_event_is_integrated(steps, day):
    model = changed(eta=0, rho=0, xi=lambda t: 1.0 if day <= 365 * t < day + 1 else 0.04)
    total, options = 0.04 + 0.96 / 365, {"steps": steps, "paths": 2000, "seed": 0}
    assert model.smile(0, 1, **options).implied_vols == pytest.approx(total**0.5, rel=1e-6)
    assert model.simulate(1, **options).variance.mean() == pytest.approx(total, rel=1e-10)


def test_no_volatility_of_variance_gives_black_scholes():
    smile = changed(eta=0, rho=0, xi=lambda t: 0.04 if t < 0.5 else 0.14).smile(
        [-1, 0, 0.5], 1, paths=400_000, seed=0
    )
    assert_allclose(smile.implied_vols, 0.3, rtol=1e-11)


@pytest.mark.parametrize(("H", "eta"), [(0.1, 2.5), (0.3, 3)])
def test_calls_keep_parity_when_the_forward_has_a_heavy_tail(H, eta):
    model, k = changed(H=H, eta=eta, rho=0.9), np.array([-0.3, 0, 0.3])
    spots = model.simulate(3, steps=50, paths=400_000, seed=0).spot[:, -1]
    assert np.median(spots.reshape(100, -1).mean(axis=1)) < 0.99  # the mean is 1, in rare paths
    puts, smile = np.maximum(np.exp(k) - spots[:, None], 0), model.smile(k, 3, steps=50, seed=0)
    assert np.all(
        np.abs(smile.puts - puts.mean(axis=0)) < 4 * np.sqrt(2 * puts.var(axis=0) / 400_000)
    )


def test_far_strike_is_nan_with_a_warning():
    with pytest.warns(RuntimeWarning, match="log-strike 5: NaN"):
        smile = PAPER.smile([0, 5], 0.1, steps=10, paths=2000, seed=0)
    assert np.isfinite(smile.implied_vols[0]) and smile.calls[1] < 1e-20


def run(**options):
    return PAPER.smile([-0.2, 0, 0.1], 0.5, steps=100, paths=100_001, **{"seed": 7} | options)


def test_one_seed_gives_one_result_on_any_threads():
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            assert run(executor=pool) == run() == run(executor=pool)
    assert run(seed=8) != run()


@pytest.mark.slow
def test_dask_cluster_on_loopback():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        assert run(executor=client.get_executor()) == run()
        default = PAPER.smile([-0.2, 0.1], 0.5, seed=0)
        assert PAPER.smile([-0.2, 0.1], 0.5, seed=0, executor=client.get_executor()) == default


@pytest.mark.parametrize(
    ("steps", "strikes", "rule"), [(100_000, 1, None), (4, 100_000, None), (2, 1, 2400)]
)
def test_what_waits_on_an_executor_is_bounded(steps, strikes, rule):
    class Counting(Executor):
        """Runs nothing, and adds up what is submitted until the first result is asked for."""

        sent = 0
        tasks = 0

        def submit(self, *task):
            self.tasks += 1
            self.sent += len(pickle.dumps(task)) + 32 * min(strikes, 4096)  # and the sums returned
            future = Future()
            future.set_exception(InterruptedError())
            return future

    pool, rule = Counting(), rule and mv.rules.abi_jaber_el_euch(0.1, rule)
    with pytest.raises(InterruptedError):
        PAPER.smile(np.zeros(strikes), 1, steps=steps, paths=10**8, rule=rule, executor=pool)
    assert pool.sent < 4e7  # a fifth of 200 MB
    assert pool.tasks >= 64 or pool.sent > 1e7  # enough to keep the workers busy


def test_large_tasks_are_bundled_and_give_the_same_sum():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *task):
            self.tasks += 1
            return super().submit(*task)

    def draw(seed, paths):
        return np.random.default_rng(seed).random(3)

    run = batches.Run(3000, 1, np.random.SeedSequence(0))
    with Counting(2) as pool:
        found = batches.add_up(draw, run, pool, task_bytes=10**6)
    assert 50 < pool.tasks <= 66  # 66 MB in all
    assert found.tolist() == batches.add_up(draw, run, None, task_bytes=10**6).tolist()
    assert_allclose(found, sum(draw(*run.batch(i)) for i in range(3000)), rtol=1e-13)


def test_a_worker_computes_the_filter_once():
    sent = pickle.dumps(grid(PAPER, 1.0, 50, mv.rules.learned(0.07, 4)).half_Y)
    assert pickle.loads(sent).filter is pickle.loads(sent).filter


def test_kinds_of_seed():
    sequence, generator = np.random.SeedSequence(7), np.random.default_rng(7)
    assert run(seed=sequence) == run(seed=sequence) == run(seed=np.int32(7))
    assert run(seed=generator) == run(seed=np.random.default_rng(7)) != run(seed=generator)
    assert run(seed=None) != run(seed=None)


def test_too_many_paths_to_store():
    with pytest.raises(ValueError, match=r"paths=1,000,000,000 .* GB.* at a time"):
        PAPER.simulate(1, steps=2000, paths=10**9)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_long_run_shows_progress_and_stops_on_ctrl_c():
    import pty
    import select
    import termios

    code = (
        "import signal, mvapprox as mv; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "mv.RoughBergomi(H=0.1, eta=1, rho=0, xi=0.04).smile(0, 1, paths=10**9)"
    )
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with (
        subprocess.Popen([sys.executable, "-c", code], stderr=terminal) as child,
        open(screen, "rb", 0) as output,
        open(terminal),
    ):
        try:  # the run would take half an hour; the time-outs only keep a failure from hanging
            assert select.select([output], [], [], 120)[0] and b"%|" in output.read(1000)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == -signal.SIGINT
        finally:
            child.kill()
