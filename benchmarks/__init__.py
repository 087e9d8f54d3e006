"""Speed and memory, each against its target or a baseline timed in the same run."""

import os
import subprocess
import sys
import time

import numpy as np


def seconds(call, repeat=5):
    """The shortest of several runs: the others only add the machine's noise."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def side_by_side(first, second, rounds):
    """Each call's time and their ratio, as medians. Taking turns cancels the machine's drift."""
    times = np.array([[seconds(first), seconds(second)] for _ in range(rounds)])
    return *np.median(times, axis=0), np.median(times[:, 0] / times[:, 1])


def normal_draw():
    """Seconds for one of NumPy's normals, drawn in bulk into memory that is already in cache."""
    rng, out = np.random.default_rng(0), np.empty(10**5)
    return seconds(lambda: rng.standard_normal(out=out), 100) / len(out)


def measured_by(code, cwd=None, **environment):
    """The number that a new Python process prints."""
    command, env = [sys.executable, "-c", code], os.environ | environment
    return float(subprocess.check_output(command, cwd=cwd, env=env))


def peak_megabytes():
    """This process's high-water mark, on Linux. getrusage would include its parent's."""
    with open("/proc/self/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) / 1024


def report(name, value, unit="", at_most=None, at_least=None):
    verdict = ""
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"  {name:<66}{value:>10.3g} {unit:<7}{verdict}".rstrip(), flush=True)
