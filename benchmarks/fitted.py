"""The speed of what users run: fitted models, against other people's plain filters."""

import contextlib
import io
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from filterpy.kalman import KalmanFilter
from scipy.signal import lfilter

import trackkit as tk
from benchmarks.common import compare, report, seconds
from benchmarks.filtering import F, H, Q, R, filterpy_steps, statsmodels_filter
from trackkit._cli import main as command

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenes import readings, table_of

N = 50_000


def records():
    rng, k = np.random.default_rng(0), np.arange(N)
    turning = np.repeat(rng.normal(0, 0.05, N // 250), 250) * (k % 250 >= 220)
    path = np.cumsum(150 * np.exp(1j * np.cumsum(turning)))
    path, noise = np.c_[path.real, path.imag], partial(rng.normal, size=(N, 2))
    kicks = noise(0, 10) * (k % 200 == 0)[:, None]
    return {
        "turns": path + noise(0, 30),
        "jumps of velocity": kicks.cumsum(axis=0).cumsum(axis=0) + noise(0, 30),
        "a drifting sensor": path / 10 + lfilter([1], [1, -0.95], noise(), axis=0) + noise(0, 0.7),
    }


def frame(z):
    return pl.DataFrame({"time": np.arange(len(z)), "x": z[:, 0], "y": z[:, 1]})


def stepped(model, z):
    tracker = tk.Tracker(model)
    for k, measurement in enumerate(z):
        tracker.step(measurement, k)
    return tracker


def filterpy_smoother(z):
    peer = KalmanFilter(4, 2)
    peer.F, peer.Q, peer.H, peer.R, peer.x = F, Q, H, R, np.zeros(4)
    peer.rts_smoother(*peer.batch_filter(z)[:2])


def follow(path):
    quiet = contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO())
    with quiet[0], quiet[1], contextlib.suppress(SystemExit):
        command(["track", str(path), "--follow"])


def live(z):
    model, few = tk.fit(z), z[:10_000]
    steps = partial(stepped, model, few)
    peer = partial(filterpy_steps, few)
    compare("Tracker.step, speed over FilterPy", peer, steps, len(few), 7, at_least=1)
    tracker = stepped(model, few)
    for name, own in (
        ("fitted", tracker),
        ("stated", stepped(tk.constant_velocity(2, 1, 30), few)),
    ):
        forecasts = partial(lambda own: [own.forecast(k) for k in range(10_000, 20_000)], own)
        usual = partial(stepped, own.model, few)
        compare(f"a forecast over a step, {name}", forecasts, usual, len(few), 3, at_most=2)
    ours, peer = partial(tk.track, z, model=model), partial(statsmodels_filter, z)
    compare("track, speed over statsmodels' plain filter", peer, ours, N, 7, at_least=1)
    with tempfile.TemporaryDirectory() as folder:
        frame(z).write_csv(path := Path(folder, "feed.csv"))
        ours, peer = partial(follow, path), partial(filterpy_steps, z)
        compare("a row through --follow, speed over FilterPy", peer, ours, N, 3, at_least=0.5)


def short_tracks(z, tracks=2000):
    table = frame(z[: 8 * tracks]).with_columns(id=pl.col("time") // 8)
    for way in ("smooth", "track"):
        work = partial(lambda way: getattr(tk.read(table), way)().to_frame(), way)
        report(f"{way} of tracks of 8 rows, ms each", 1e3 * seconds(work, 2) / tracks, at_most=3)


def many_sensors():
    rng, t = np.random.default_rng(0), np.arange(60.0)
    x, times = 300 * np.c_[np.cos(t / 100), np.sin(t / 100)], {}
    for count in (50, 500):
        places = rng.uniform(-1000, 1000, (count, 2))
        table = readings(t, x, np.gradient(x, axis=0), places, {"range": 1.0})
        times[count] = seconds(tk.read(table, sensors=table_of(places)).smooth, 2)
    detail = f"{times[50]:.1f} s, {times[500]:.1f} s"
    report("smooth of 500 sensors over 50", times[500] / times[50], at_most=10, detail=detail)


def main():
    warnings.simplefilter("ignore")
    live((kinds := records())["turns"])
    for name, z in kinds.items():
        ours, peer = partial(tk.smooth, frame(z)), partial(filterpy_smoother, z)
        compare(f"smooth with its fit, {name}: speed over FilterPy", peer, ours, N, 3, at_least=3)
    short_tracks(kinds["turns"])
    many_sensors()
