import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from conftest import ROOT
from samples import SMALL

from trackkit import evaluation

PLUGIN = ROOT / "plugins" / "example" / "trackkit_example.py"


def test_a_seed_gives_the_same_numbers_on_one_core_on_two_and_on_dask(cli):
    from distributed import LocalCluster

    def numbers(*where):
        found = cli(
            "run", "small.toml", "--plugin", PLUGIN, "--monitor", "example", "--json", *where
        )
        return [
            {k: v for k, v in row.items() if "seconds" not in k} for row in found.json["contenders"]
        ]

    def calibrated(*where):
        options = ["--monitor", "example", "--mtfa", "30", "--runs", "10", "--json"]
        return cli("calibrate", "--plugin", PLUGIN, *options, *where).json

    Path("small.toml").write_text(SMALL.replace("mtfa = 100", "mtfa = 30"))
    expected = numbers()
    assert expected[-1]["name"] == "example"
    assert numbers("--jobs", 2) == expected
    assert calibrated("--jobs", 2) == calibrated()
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert numbers("--scheduler", cluster.scheduler_address) == expected
    assert numbers("--seed", 1) != expected


def test_memory_does_not_grow_with_the_runs(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL.partition('[[contenders]]\nname = "glr"')[0])
    peaks = []
    for runs in (40, 40, 800):
        tracemalloc.start()
        evaluation.compare(tmp_path / "small.toml", runs=runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_stops_cleanly(tmp_path, jobs):
    (tmp_path / "small.toml").write_text(SMALL)
    (tmp_path / "tell.py").write_text(PLUGIN.read_text() + "\nopen('started', 'a').write('.')\n")
    options = f"run small.toml --runs 10000000 --out t.csv --plugin tell.py --jobs {jobs}".split()
    command, marker = [sys.executable, "-m", "trackkit", *options], tmp_path / "started"
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True
    ) as running:
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not (
            marker.exists() and len(marker.read_text()) >= jobs
        ):
            time.sleep(0.1)
        time.sleep(2)
        os.killpg(running.pid, signal.SIGINT)
        try:
            assert b"Traceback" not in running.communicate(timeout=30)[1]
        finally:
            running.kill()
    assert running.returncode == 130
    assert not (tmp_path / "t.csv").exists()


SCRIPT = """
import sys
from dataclasses import dataclass

import numpy as np
import polars as pl
from distributed import Client, LocalCluster

import trackkit as tk
from trackkit import evaluation


@dataclass(kw_only=True)
class Mine(tk.SampleMonitor):
    def reset(self):
        pass

    def update(self, sample):
        return float(sample.white @ sample.white), None


@tk.hookimpl
def trackkit_monitors():
    return {"mine": Mine}


if __name__ == "__main__":
    tk.add_plugin(sys.modules[__name__])
    model = tk.LinearModel(lambda dt: [[1, dt], [0, 1]], 0.01, [1, 0], 1, [0, 1])
    two = tk.read(pl.DataFrame({"id": ["a", "b"] * 30, "v": np.arange(60) // 40 * 50}))

    def numbers(executor=None, **where):
        found = evaluation.calibrate(Mine(threshold=6), model, jumps=3, runs=5, executor=executor)
        scores = evaluation.compare("small.toml", runs=2, executor=executor).scores
        results = two.track(model=model, monitor="mine", threshold=9, **where).results
        return found.arl, scores[-1].measures["rmse"].value, results[1].x.tolist()

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        with Client(cluster) as client:
            there = numbers(client.get_executor(), scheduler=cluster.scheduler_address)
    print(there == numbers())
"""


def test_dask_takes_a_lambda_and_a_monitor_that_a_script_defines(process, tmp_path):
    mine = '[[contenders]]\nname = "mine"\nmonitor = "mine"\noptions = { threshold = 9.0 }\n'
    (tmp_path / "small.toml").write_text(SMALL.partition("[[contenders]]")[0] + mine)
    (tmp_path / "script.py").write_text(SCRIPT)
    outcome = process("script.py")
    assert outcome.out == "True\n", outcome.err
