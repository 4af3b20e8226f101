"""The whole `trackkit track` command, in a process of its own, on short and on very long files."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import ONE_THREAD, report

SCRIPT = """
import sys
import numpy as np, pandas as pd
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

table, kf = pd.read_csv(sys.argv[1]), KalmanFilter(4, 2)
kf.F, kf.H = np.kron(np.eye(2), [[1, 1], [0, 1]]), np.eye(4)[::2]
kf.Q, kf.R, kf.x = Q_continuous_white_noise(2, block_size=2), 25 * np.eye(2), np.zeros(4)
rows = np.empty((len(table), 6))
for k, z in enumerate(table[["x", "y"]].to_numpy()):
    kf.predict()
    kf.update(z)
    rows[k] = *kf.x, kf.P[0, 0] ** 0.5, kf.P[2, 2] ** 0.5
pd.DataFrame(rows, index=table["time"]).to_csv(sys.argv[2])
"""
LIBRARIES = "import numba, numpy, pluggy, polars, scipy.optimize, scipy.special, typer"
# Python keeps its bytecode, as it does for an installed package.
_USUAL = {"PYTHONDONTWRITEBYTECODE": ""}


def write_track(path, count):
    """A target at 20 m/s that turns for 20 samples in every 500."""
    rng = np.random.default_rng(0)
    turning = np.repeat(rng.normal(0, 0.05, count // 500), 500) * (np.arange(count) % 500 >= 480)
    xy = np.cumsum(20 * np.exp(1j * np.cumsum(turning)))
    noisy = {"x": rng.normal(xy.real, 5), "y": rng.normal(xy.imag, 5)}
    pl.DataFrame({"time": np.arange(count)} | noisy).write_csv(path, float_precision=2)


def run(*arguments, **environment):
    """The seconds and the peak gigabytes of a Python process."""
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=quiet,
        stderr=quiet,
        env={k: v for k, v in os.environ.items() if k not in ONE_THREAD} | _USUAL | environment,
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def best(*arguments, repeats=5):
    return min(run(*arguments) for _ in range(repeats))


def main():
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "in.csv"), Path(folder, "out.csv")
        command = "-m", "trackkit", "track", source, "--out", out
        write_track(source, 1000)
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "XDG_CACHE_HOME": f"{folder}/cache"}
        report("a first run on 1000 rows, seconds", run(*command, **empty)[0], at_most=15)
        warm, imports = best(*command)[0], best("-c", LIBRARIES)[0]
        report(
            "a warm run, over importing its libraries",
            warm / imports,
            detail=f"{warm:.2f} s, {imports:.2f} s",
        )

        write_track(source, 1_000_000)
        (ours, memory), (peer, _) = best(*command, repeats=3), run("-c", SCRIPT, source, out)
        report(
            "a million rows, speed over pandas and FilterPy",
            peer / ours,
            10,
            detail=f"{ours:.1f} s, {peer:.0f} s",
        )
        run(*command, "--report", page := Path(folder, "page.html"))
        report("a million rows, megabytes of the report", page.stat().st_size / 1e6, at_most=10)
        report("a million rows, gigabytes", memory, at_most=1)
        report(
            "a million rows, seconds more for a plot",
            run(*command, "--plot", Path(folder, "p.png"))[0] - ours,
        )
        run("-c", f"from benchmarks.files import write_track; write_track({str(source)!r}, 10**7)")
        longer, larger = run(*command)
        report(
            "ten million rows, time over one million",
            longer / ours,
            at_most=12,
            detail=f"{larger:.1f} GB",
        )
