"""The segmenters and the polynomial smoother against their peers."""

import heapq
import tracemalloc

import numpy as np
import polars as pl
import pwlf
import ruptures
from scipy.signal import savgol_filter
from simplification.cutil import simplify_coords_idx

import trackkit as tk
from benchmarks.common import DATA, have_data, once, report, seconds
from trackkit._plugins.registry import registry

NAMES = [entry.name for entry in registry().entries("segmenter")]


def douglas_peucker_rms(y, count):
    """With vertical distance, splitting at the worst point first."""

    def entry(a, b):
        off = abs(y[a : b + 1] - np.linspace(y[a], y[b], b - a + 1))
        return -off.max(), a, a + off.argmax(), b

    knots, heap = [0, len(y) - 1], [entry(0, len(y) - 1)]
    while len(knots) < count:
        _, a, k, b = heapq.heappop(heap)
        knots.append(k)
        heapq.heappush(heap, entry(a, k))
        heapq.heappush(heap, entry(k, b))
    return chord_rms(y, sorted(knots))


def chord_rms(y, knots):
    return np.sqrt(np.mean((y - np.interp(np.arange(len(y)), knots, y[knots])) ** 2))


def accuracy():
    for file, column in [("ecg_mitbih100_first60s_360hz", "MLII"), ("ppg_heartpy_data2", "hr")]:
        y = (
            pl.read_csv(DATA / "waveforms" / f"{file}.csv")[column]
            .to_numpy()[:15_000]
            .astype(float)
        )
        for ratio, target in [(7, 0.72), (20, 0.63)]:
            count, what = len(y) // ratio, f"{file[:3]} at {ratio}:1, refined's rms over"
            lines = {name: tk.segment(y, method=name, knots=count) for name in NAMES}
            rms = {name: line.rms_error for name, line in lines.items()}
            ours, peer, rival = (
                rms.pop("refined"),
                douglas_peucker_rms(y, count),
                min(rms, key=rms.get),
            )
            report(
                f"{what} Douglas-Peucker's",
                ours / peer,
                at_most=target,
                detail=f"{ours:.3g}, {peer:.3g}",
            )
            report(f"{what} the next best", ours / rms[rival], at_most=1, detail=rival)
            report("  bad's rms over cim's", rms["bad"] / rms["cim"])
            report("  glr-m's peak over glr's", lines["glr-m"].peak_error / lines["glr"].peak_error)


def zigzag(count, spacing, seed=0):
    rng = np.random.default_rng(seed)
    corners = np.cumsum(rng.uniform(0.5, 1.5, 2 * count // spacing)) * spacing
    return np.interp(np.arange(count), corners, rng.normal(0, 20, len(corners))) + rng.normal(
        size=count
    )


def against_searches():
    y, t, segments = zigzag(400, 60), np.arange(400.0), 7
    ours = seconds(lambda: tk.segment(y, knots=segments + 1))
    rms = tk.segment(y, knots=segments + 1).rms_error
    peer, found = pwlf.PiecewiseLinFit(t, y, seed=0), []
    report("refined, speed over pwlf", once(lambda: peer.fit(segments)) / ours, 100)
    report("refined, rms over pwlf's", rms / np.sqrt(peer.ssr / len(y)), at_most=1.01)
    search = ruptures.Dynp(model="clinear", jump=1).fit(y[:, None])
    report(
        "refined, speed over ruptures",
        once(lambda: found.extend(search.predict(segments - 1))) / ours,
        100,
    )
    theirs = tk.Segmenter.least_squares(t, y, np.array([0, *found]) - np.sign([0, *found])).error(
        t, y
    )
    report(
        "refined, rms over that of ruptures' knots", rms / np.sqrt(np.mean(theirs**2)), at_most=1.01
    )


def against_scans():
    y = zigzag(1_000_000, 100)
    points = np.c_[np.arange(len(y)), y]
    peer = seconds(lambda: simplify_coords_idx(points, 4.0), 1)
    report(
        "rls1, speed over simplification",
        peer / seconds(lambda: tk.segment(y, method="rls1", threshold=4)),
        1,
    )
    ours = seconds(lambda: tk.smooth(y, method="polynomial", window=1001))
    report(
        "polynomial, speed over savgol_filter",
        seconds(lambda: savgol_filter(y, 1001, 2), 3) / ours,
        1,
    )


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    jobs = {name: lambda y, name=name: tk.segment(y, method=name, threshold=5) for name in NAMES}
    jobs["refined"] = lambda y: tk.segment(y, knots=len(y) // 50)
    jobs["polynomial"] = lambda y: tk.smooth(y, method="polynomial", window=101)
    for name, job in jobs.items():
        works = [lambda y=y, job=job: job(y) for y in (zigzag(30_000, 100), zigzag(300_000, 100))]
        small, large = (seconds(work, 2) for work in works)
        memory = peak_memory(works[1]) / peak_memory(works[0])
        detail = f"memory {memory:.1f}; {1e9 * large / 300_000:.0f} ns a sample"
        report(f"{name}, time at ten times the size", large / small, detail=detail)


def main():
    if have_data():
        accuracy()
    against_searches()
    against_scans()
    growth()
