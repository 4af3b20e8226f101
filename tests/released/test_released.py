"""What was made with a release still works. Each folder here is that of one release.

Nothing in those folders may be changed. A new release adds its own.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from surface import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/program.py"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def assert_same(found, expected, where):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_same(found[key], value, f"{where}: {key}")
    elif where.endswith("columns"):
        assert [name for name in found if name in expected] == expected, where
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for ours, theirs in zip(found, expected, strict=True):
            assert_same(ours, theirs, where)
    elif isinstance(expected, float):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=where)
    else:
        assert found == expected, where


@each_release
def test_its_program_plugin_scenario_and_saved_model_give_what_they_gave(release, process):
    expected = json.loads((release / "printed.json").read_text())
    assert_same(process(release / "program.py").json, expected, release.name)


@each_release
def test_its_files_serve_the_commands(release, cli):
    assert cli("run", release / "scenario.toml", "--simulate", "f.csv").status == 0
    flags = "--model", release / "model.toml", "--plugin", release / "plugin.py"
    found = cli("track", "f.csv", *flags, "--monitor", "pairs", "--threshold", 20, "--json").json
    assert (found["samples"], found["monitor"]) == (151, "pairs")


def entries(lines):
    """Each line's head, with its members, flags or arguments."""
    parts = (re.split(r"[:(]", line + ":", maxsplit=1) for line in lines)
    return {head: re.findall(r"[\w-]+", rest) for head, rest in parts}


@each_release
def test_its_public_names_are_only_added_to(release):
    today = entries(surface())
    lines = (release / "names.txt").read_text().splitlines()
    for line, (head, names) in zip(lines, entries(lines).items(), strict=True):
        if "(" in line:  # Arguments may be given by position.
            assert today[head][: len(names)] == names, head
        else:
            assert set(today[head]) >= set(names), head
