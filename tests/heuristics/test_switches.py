"""The list of heuristics follows the code. `make heuristics` runs it."""

import runpy
from pathlib import Path

import pytest

SWITCHES = list(runpy.run_path(str(Path(__file__).with_name("switch_off.py")))["switches"]())


@pytest.mark.parametrize("path", sorted({s.path for s in SWITCHES}), ids=lambda path: path.name)
def test_each_switch_changes_one_place_and_leaves_valid_code(path):
    source = path.read_text(encoding="utf-8")
    for switch in (s for s in SWITCHES if s.path == path):
        assert source.count(switch.on) == 1, switch
        compile(source.replace(switch.on, switch.off), path, "exec")
