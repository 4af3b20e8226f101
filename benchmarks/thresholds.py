"""The false-alarm rate that each monitor delivers on fresh noise, and what its threshold costs."""

import os
import tempfile

import numpy as np

import trackkit as tk
from benchmarks.common import EXAMPLE, once, report
from trackkit._plugins.registry import registry

MODELS = {
    "constant velocity, 2 axes": tk.constant_velocity(2, q=0.01),
    "local level": tk.local_level(q=0.001),
    "agile, as a fitted position is": tk.constant_velocity(2, q=0.001).with_agility(0.3),
}
RATES = (200, 1000, 10_000)
ALARMS = 400  # A sampling error of 5 %.


def noise(model, rng, count=100_000):
    w = rng.multivariate_normal(np.zeros(model.n), model.Q(1.0), count)
    x = np.cumsum(w, axis=0)
    if model.n > model.m:
        x[1:, ::2] += np.cumsum(x[:-1, 1::2], axis=0)
    return x @ model.H.T + rng.normal(size=(count, model.m))


def delivered(model, monitor, rng):
    records = -(-ALARMS * int(monitor.mtfa) // 100_000)
    results = (tk.track(noise(model, rng), model=model, monitor=monitor) for _ in range(records))
    return 100_000 * records / sum(len(result.detections) for result in results)


def cost(model, monitor):
    return once(lambda: tk.track(np.zeros((3, model.m)), model=model, monitor=monitor))


def main():
    tk.add_plugin(EXAMPLE)
    rng, errors, firsts, laters = np.random.default_rng(2026), [], [], []
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        for label, model in MODELS.items():
            print(f"{label}: delivered over asked mtfa (seconds to calibrate) at {RATES}")
            for entry in registry().entries("monitor"):
                cost(model, tk.make_monitor(entry.name, mtfa=50))  # Compiles.
                cells = []
                for mtfa in RATES:
                    monitor = tk.make_monitor(entry.name, mtfa=mtfa)
                    first, later = cost(model, monitor), cost(model, monitor)
                    errors.append(delivered(model, monitor, rng) / mtfa)
                    cells.append(f"{errors[-1]:.2f} ({first:.2f})")
                    if entry.source == "trackkit":
                        firsts.append(first)
                        laters.append(later)
                print(f"  {entry.name:<20}", *cells, sep="   ", flush=True)
    report("worst error of the delivered mtfa", max(abs(np.array(errors) - 1)), at_most=0.25)
    report("slowest first threshold of a built-in, seconds", max(firsts), at_most=1)
    report("slowest later one, seconds", max(laters))
