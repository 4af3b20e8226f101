"""Readings of several sensors: speed, growth, the bound, and real recordings."""

import json
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from filterpy.kalman import ExtendedKalmanFilter
from scipy.stats import gmean

import trackkit as tk
from benchmarks.common import DATA, have_data, once, report, seconds

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenes import SQUARE, bound, readings, rms, table_of

SENSORS = table_of(SQUARE)


def circling(steps):
    t = np.arange(float(steps))
    x = 300 * np.c_[np.cos(t / 100), np.sin(t / 100)]
    return readings(t, x, np.gradient(x, axis=0), SQUARE, {"range": 1.0})


def speed():
    table, model = circling(25_000), tk.constant_velocity(2, 0.01)
    recording, x0, P0 = tk.read(table, sensors=SENSORS), np.array([300, 0, 0, 3.0]), np.eye(4)

    def ranges(x):
        return np.linalg.norm(x[::2] - SQUARE, axis=1)

    def jacobian(x):
        H = np.zeros((4, 4))
        H[:, ::2] = (x[::2] - SQUARE) / ranges(x)[:, None]
        return H

    def peer():
        kf = ExtendedKalmanFilter(4, 4)
        kf.x, kf.P, kf.F, kf.Q = x0, P0, model.F(1.0), model.Q(1.0)
        for z in table["range"].to_numpy().reshape(-1, 4):
            kf.update(z, jacobian, ranges)
            last = kf.x
            kf.predict()
        return last

    def ours():
        return recording.track(monitor=None, q=0.01, sigma=1.0, x0=x0, P0=P0).results[0].x[-1]

    np.testing.assert_allclose(ours(), peer(), atol=1e-8)
    report(
        "four ranges, speed over FilterPy's extended filter", seconds(peer, 2) / seconds(ours), 30
    )


def growth():
    for method in ("track", "smooth"):
        costs = []
        for count in (1000, 100_000, 1_000_000):
            work = getattr(tk.read(circling(count // 4), sensors=SENSORS), method)
            tracemalloc.start()
            costs.append((once(work), tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        (time, memory), detail = (
            np.divide(*costs[:0:-1]),
            "{:.3g} s, {:.3g} bytes".format(*costs[2]),
        )
        report(f"{method}: time for a million readings over 100,000", time, at_most=12)
        report("  memory", memory, at_most=12, detail=detail)


def still_sources(count=2000):
    ring = 700 * np.c_[np.cos(np.arange(8) * 0.8), np.sin(np.arange(8) * 0.8)]
    t, source = np.arange(float(count)), np.array([120.0, -60.0])
    x, places = np.tile(source, (count, 1)), np.tile(ring, (count, 1, 1))
    for kind, std in {"range": 2, "bearing": 0.3, "arrival_time": 0.004, "range_rate": 0.1}.items():
        paces = 0.05 * places[..., ::-1] * [1, -1] * (kind == "range_rate")
        table = readings(t, x, 0 * x, places, {kind: std}, paces=paces).with_columns(id="time")
        found = tk.read(table, wave_speed="air").locate().to_frame()
        error = found["x", "y"].to_numpy() - source
        turned = (error @ [1j, 1]) * np.exp(-1j * np.radians(found["orientation"].to_numpy()))
        radii = np.hypot(*(np.c_[turned.real, turned.imag] / found["major", "minor"].to_numpy()).T)
        ratio = rms(error) / bound(kind, ring, source, std, paces[0]).trace() ** 0.5
        report(f"{kind}: error over the bound", ratio, at_most=1.1)
        report("  coverage of the ellipse", np.mean(radii < 1), 0.92)


def track_error(estimates, truth, skipped):
    errors = []
    for label, result in zip(estimates.ids, estimates.results, strict=True):
        own = truth if label is None else truth.filter(id=int(label))
        true = np.transpose([np.interp(result.t, own["time"], own[axis]) for axis in "xy"])
        errors.append((result.position[:, :2] - true)[int(skipped * len(true)) :])
    return rms(np.concatenate(errors))


def source_error(found, truth):
    """The median, along the ground."""
    if key := next((name for name in ("event", "id") if name in found), None):
        found = truth.select(pl.col(key).cast(str)).join(found, key, "left", maintain_order="left")
    ours, true = (pl.concat([t, pl.DataFrame({"z": []})], how="diagonal") for t in (found, truth))
    true = np.nan_to_num(true["x", "y", "z"].to_numpy().astype(float))
    off, up = ours["x", "y", "z"].to_numpy().astype(float) - true, true + [0, 0, 6371e3]
    off[:, 2] = np.nan_to_num(off[:, 2])
    level = np.linalg.norm(np.cross(off, up), axis=1) / np.linalg.norm(up, axis=1)
    return np.median(np.nan_to_num(level, nan=np.inf))


def real():
    ratios = {"smooth": [], "track": [], "locate": []}
    for folder in sorted(path.parent for path in DATA.glob("sensors/*/meta.json")):
        meta, truth = (
            json.loads((folder / "meta.json").read_text()),
            pl.read_csv(folder / "truth.csv"),
        )
        flags, peers = (
            dict(zip(meta["flags"][::2], meta["flags"][1::2], strict=True)),
            meta["peers"],
        )
        options = {flag[2:].replace("-", "_"): float(value) for flag, value in flags.items()}
        recording = tk.read(folder / "measurements.csv", sensors=folder / "sensors.csv", **options)
        if "smoother" in peers:
            row = {
                "smooth": track_error(recording.smooth(), truth, 0) / peers["smoother"],
                "track": track_error(recording.track(), truth, 0.05) / peers["filter"],
            }
        else:
            row = {
                "locate": source_error(recording.locate().to_frame(), truth)
                / peers["least_squares"]
            }
        print(folder.name, *(f"{name} {ratio:.2f}" for name, ratio in row.items()))
        for name, ratio in row.items():
            ratios[name].append(ratio)
    for name, (usual, worst) in zip(ratios, [(0.95, 1.5), (1, 1.5), (1.03, 1.4)], strict=True):
        report(f"real recordings: {name} over its peer", gmean(ratios[name]), at_most=usual)
        report("  the worst", max(ratios[name]), at_most=worst)


def main():
    speed()
    still_sources()
    growth()
    if have_data():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            real()
