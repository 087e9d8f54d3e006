"""The library as an installed package, and the repository's metadata."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
import yaml
from helpers import ROOT, python
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

WORKFLOW = ".github/workflows/book.yml"


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_import_is_light():
    code = "import sys, mvapprox as mv; mv.approximate(0.1, tol=0.1); print(*sys.modules)"
    assert not {"numba", "joblib", "matplotlib", "pandas"} & set(python("-c", code).split())


def test_every_pin_accepts_every_supported_python():
    versions = [f"3.{minor}.{patch}" for minor in range(11, 15) for patch in range(16)]
    pins = re.findall(r"^(\S+)==(\S+)", read("requirements.txt"), re.M)
    assert len(pins) > 100
    for name, version in pins:
        assert metadata.version(name) == version, "run `make env`"
        accepted = SpecifierSet(metadata.metadata(name).get("Requires-Python") or "")
        assert [v for v in versions if v not in accepted] == [], name


@pytest.mark.parametrize(
    ("system", "machine", "accepted"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_intel_macs_are_kept_below_numba_0_63(system, machine, accepted):
    """It is the first version without wheels for them, and pip would try to build it."""
    platform = {"sys_platform": system, "platform_machine": machine}
    dependencies = tomllib.loads(read("pyproject.toml"))["project"]["dependencies"]

    versions = SpecifierSet()
    for requirement in map(Requirement, dependencies):
        applies = requirement.marker is None or requirement.marker.evaluate(platform)
        if requirement.name == "numba" and applies:
            versions &= requirement.specifier

    assert "0.62.1" in versions
    assert ("0.63.0" in versions) == accepted


def test_text_is_read_with_an_encoding():
    """Windows does not default to UTF-8, and our sources are full of Greek letters."""
    paths = [*ROOT.glob("mvapprox/**/*.py"), *ROOT.glob("tests/**/*.py")]
    without_encoding = [
        f"{path}:{node.lineno}"
        for path in paths
        if path.parent.name != "book"
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", None) == "read_text"
        and not (node.args or node.keywords)
    ]
    assert without_encoding == []


@pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("make"), reason="needs make and a POSIX shell"
)
@pytest.mark.slow
def test_environment_is_replaced_after_a_failure_or_for_another_python(tmp_path):
    """With a stand-in for pip, which fails while the file `broken` exists."""
    (tmp_path / "pip.py").write_text("import os, sys; sys.exit(os.path.exists('broken'))")
    for name in ("requirements.txt", "pyproject.toml", "broken"):
        (tmp_path / name).touch()
    old = tmp_path / ".venv/old"
    ready = tmp_path / ".venv/ready"

    def make(*words):
        command = ["make", "-f", ROOT / "Makefile", "env", "VENV_OPTIONS=--without-pip", *words]
        env = {k: v for k, v in os.environ.items() if k not in ("MAKEFLAGS", "PYTHON")}
        return subprocess.run(command, cwd=tmp_path, env=env).returncode

    chosen = f"PYTHON={sys.executable}"
    assert make(chosen) != 0 and not ready.exists()
    old.touch()
    (tmp_path / "broken").unlink()
    assert make(chosen) == 0 and ready.exists() and not old.exists()
    old.touch()
    assert make(chosen) == 0 and old.exists()
    ready.write_text("/another/python\n")
    assert make() == 0 and old.exists()
    assert make(chosen) == 0 and not old.exists()


def test_workflow_fetches_the_whole_history():
    jobs = yaml.safe_load(read(WORKFLOW))["jobs"]
    steps = [step for job in jobs.values() for step in job["steps"]]
    checkouts = [step for step in steps if step.get("uses", "").startswith("actions/checkout@")]
    assert {step.get("with", {}).get("fetch-depth") for step in checkouts} == {0}


def test_jupyterlab_is_pinned_apart_from_what_the_tests_need():
    _, first, *pins = read("requirements-lab.txt").splitlines()
    assert first == "-r requirements.txt"
    assert all(re.fullmatch(r"[\w-]+==[\w.]+", pin) for pin in pins)
    assert {"jupyterlab", "jupyterlab_myst"} <= {pin.split("==")[0] for pin in pins}
    assert "jupyterlab" not in read("requirements.txt")


def test_workflow_runs_the_quick_tests_on_other_systems():
    job = yaml.safe_load(read(WORKFLOW))["jobs"]["check"]
    systems = {entry["os"] for entry in job["strategy"]["matrix"]["include"]}
    assert systems == {"windows-latest", "macos-latest", "ubuntu-latest"}

    make_check = re.search(r"^check:.*\n\t\$\(BIN\)/(.*)", read("Makefile"), re.M)[1]
    assert job["steps"][-1]["run"] == make_check


@pytest.mark.parametrize(
    ("schema", "file"),
    [
        ("vendor.github-workflows", WORKFLOW),
        ("vendor.citation-file-format", "CITATION.cff"),
    ],
)
def test_metadata_follows_its_schema(schema, file):
    assert "ok" in python("-m", "check_jsonschema", "--builtin-schema", schema, ROOT / file)
