import csv
import errno
import io
import json
import subprocess
import sys
from typing import Literal

import numpy as np
import pytest

import mvapprox as mv
from mvapprox import rules
from mvapprox._base import checks as check
from mvapprox._cli import main
from mvapprox._kernels.kernels import built_for, c_H
from mvapprox._kernels.ranges import check_horizon, check_hurst


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--tol 1e-3", mv.approximate(0.1, 2, tol=1e-3)),
        ("--N 5", rules.best_l2(0.1, 5, 2)),
        ("--N 4 --method pricing", rules.pricing(0.1, 4, 2)),
        ("--N 8 --method pricing --T 0.02 2", rules.pricing(0.1, 8, (0.02, 2))),
        ("--N 900 --method learned", rules.learned(0.1, 900, 2)),
        ("--N 9 --method theorem --untuned", rules.theorem(0.1, 9, 2, tuned=False)),
        ("--N 8 --method optimized --m 2", rules.optimized(0.1, 8, 2, m=2)),
        ("--method gaussian --m 2 --n 3 --xi-0 1 --xi-n 99", rules.gaussian(0.1, 2, 3, 1, 99, 2)),
        (
            "--N 8 --method alfonsi_kebaier --improved",
            rules.alfonsi_kebaier(0.1, 8, 2, improved=True),
        ),
        ("--N 8 --method harms --m 2", rules.harms(0.1, 8, 2)),
        ("--N 8 --method abi_jaber_el_euch", rules.abi_jaber_el_euch(0.1, 8, 2)),
    ],
)
def test_both_formats_carry_every_bit(words, expected, capsys):
    error = mv.l2_error(mv.FractionalKernel(0.1), expected, 2)
    main(f"rule --H 0.1 --T 2 {words} --format json".split())
    data = json.loads(capsys.readouterr().out)
    assert data["nodes"] == expected.nodes.tolist() and data["weights"] == expected.weights.tolist()
    assert data["l2_error"] == error
    main(f"rule --H 0.1 --T 2 {words}".split())
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    found = [[float(row[name]) for name in ("node", "weight", "l2_error")] for row in rows]
    assert found == [[x, w, error] for x, w in zip(data["nodes"], data["weights"], strict=True)]


@pytest.mark.parametrize("H", ["-0.45", "0", "-1e-2", "-.1", "-2.E-1"])
def test_kernel_outside_l2(H, capsys):
    main(["rule", "--H", H, "--N", "4", "--method", "pricing", "--format", "json"])
    data = json.loads(capsys.readouterr().out)
    assert data["l2_error"] is data["relative_l2_error"] is None and 0 < data["l1_error"] < 2


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("", "command"),
        ("rule --N 4", "--H"),
        ("rule --H 0.1", "--N or --tol"),
        ("rule --H 0.6 --N 4", "not H + 1/2"),
        ("rule --H x --N 4", "--H"),
        ("rule --H 0.1 --N x", "--N"),
        ("rule --H 0.1 --N 4,5", "N must"),
        ("rule --H 0.1 --N 4 --tol 0.1", "--N"),
        ("rule --H 0.1 --tol 0.1 --method learned", "--N"),
        ("rule --H 0.4 --tol 1e-30", "best available"),
        ("rule --H 0.1 --N 4 --T 1 2", "--T"),
        ("rule --H 0.1 --N 4 --T nan", "T must"),
        ("rule --H 0.1 --N 4 --method harms", "--m"),
        ("rule --H 0.1 --N 4 --method best", "--method"),
        ("rule --H 0.1 --N 4 --improved", "--improved"),
    ],
)
def test_bad_arguments_get_one_line(words, named, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    out, err = capsys.readouterr()
    assert stop.value.code == 2 and out == "" and err.count("\n") == 1 and named in err


@pytest.mark.parametrize(
    ("words", "shown"), [("--version", mv.__version__), ("rule --help", "--tol")]
)
def test_help_and_version(words, shown, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 0 and shown in capsys.readouterr().out


def test_reader_that_stops_early():
    """The output is several times a pipe's buffer, so the command is still writing."""
    words = "-m mvapprox rule --H 0.1 --N 4000 --method abi_jaber_el_euch"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *words.split()], **pipes) as child:
        assert child.stdout.readline().startswith(b"node,weight")
        child.stdout.close()
        assert child.stderr.read() == b"" and child.wait() == 0


@pytest.mark.parametrize(("code", "is_quiet"), [(errno.EINVAL, True), (errno.ENOSPC, False)])
def test_a_pipe_closed_on_windows_is_no_error_but_a_full_disk_is(code, is_quiet):
    program = f"""
import builtins
from mvapprox._cli import main
def refuse(*words, **options):
    raise OSError({code}, "cannot write")
builtins.print = refuse
main("rule --H 0.1 --N 4".split())
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode == 0) == is_quiet == ("cannot write" not in result.stderr)


def trapezoid(
    H: float,
    N: int,
    T: float = 1.0,
    *,
    log_step: float,
    window: tuple[float, float] = (0.0, 1e9),
    start: Literal["slow", "fast"] = "slow",
    doubled: bool = False,
    scaled: bool = True,
) -> mv.ExponentialSum:
    """A rule by the recipe in contributing.md, with options that the command has never seen."""
    H = check_hurst(H)
    N = check.integer("N", N, 100)
    T = check_horizon(T)

    nodes = np.exp(log_step * np.arange(N) + {"slow": -2, "fast": 0}[start]).clip(*window)
    nodes = nodes / T if scaled else nodes
    weights = c_H(H) * log_step * nodes ** (0.5 - H)
    return built_for(mv.ExponentialSum(nodes, 2 * weights if doubled else weights), T, H)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("", {}),
        ("--window 1,9", {"window": (1, 9)}),
        ("--start fast", {"start": "fast"}),
        ("--doubled --no-scaled", {"doubled": True, "scaled": False}),
    ],
)
def test_a_rule_by_the_recipe_works_in_the_command(words, options, monkeypatch, capsys):
    monkeypatch.setattr(rules, "trapezoid", trapezoid, raising=False)
    monkeypatch.setattr(rules, "__all__", [*rules.__all__, "trapezoid"])

    main(
        f"rule --H 0.1 --N 5 --T 2 --method trapezoid --log-step 1.5 {words} --format json".split()
    )
    data = json.loads(capsys.readouterr().out)
    expected = trapezoid(0.1, 5, 2, log_step=1.5, **options)
    assert mv.ExponentialSum(data["nodes"], data["weights"]) == expected


@pytest.mark.parametrize(
    ("H", "T", "message"), [(0.1, 3, "the horizon"), (0.1, 1e-4, "longer"), (0.3, 1, "H=0.1")]
)
def test_a_rule_by_the_recipe_warns(H, T, message):
    with pytest.warns(RuntimeWarning, match=f"built for {message}"):
        mv.simulate_fbm(H, T, steps=2, paths=2, rule=trapezoid(0.1, 5, log_step=1.5))
