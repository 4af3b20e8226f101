"""A monitor's options in `run`, the sizes that `calibrate` tries, and the scaffold's next steps."""

import shlex

import pytest

import trackkit as tk
from trackkit import evaluation


def test_run_gives_an_added_monitor_its_options(cli, rough_equalising):
    command = "run", "mean-change", "--runs", 3, "--monitor", "cusum", "--json", "--set"
    rows = {row["name"]: row for row in cli(*command, "drift=1.5").json["contenders"]}
    assert rows["cusum drift=1.5"]["threshold"] < rows["cusum"]["threshold"] / 2
    assert cli(*command, "nonsense=1").refused("nonsense")
    assert cli("run", "mean-change", "--set", "drift=1").refused("--monitor")


@pytest.mark.parametrize("model", [tk.local_level(sigma=30), tk.constant_velocity(sigma=0.01)])
def test_calibrate_spans_its_curve(model):
    found = evaluation.calibrate(tk.make_monitor(mtfa=1000), model, runs=50)
    lengths = [each.value for each in found.arl]
    assert lengths[0] > 150
    assert lengths[-1] < model.n + 0.5
    assert sum(3 < length < 150 for length in lengths) >= 3


def test_the_scaffolds_steps_work_as_they_are_printed(cli, rough_equalising):
    install, *steps = map(shlex.split, cli("plugins", "new", "wobble").out.splitlines()[2:])
    assert install[-3:] == ["install", "--editable", "./wobble"]
    for step in steps:
        arguments = step[step.index("trackkit") + 1 :] + ["--runs", 3] * ("run" in step)
        assert cli(*arguments, "--plugin", "wobble/trackkit_wobble.py").status == 0
