"""Ten million steps of one stream: its memory, and the health of its covariance."""

import resource

import numpy as np

import trackkit as tk
from benchmarks.common import report


def main():
    model, rng = tk.constant_velocity(2, q=1e-6, sigma=1e-2), np.random.default_rng(0)
    tracker, least, sizes = tk.Tracker(model, x0=np.zeros(4), P0=1e12), np.inf, []
    for _ in range(1000):
        z = (
            rng.normal(0, 1e-2, (10_000, 2))
            + np.minimum(k := np.arange(10_000), 10_000 - k)[:, None] / 10
        )
        values = np.linalg.eigvalsh([tracker.step(sample).P for sample in z])
        least = min(least, (values[:, 0] / values[:, -1]).min())
        sizes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    report("peak memory after 1e7 samples, over that after 1e5", sizes[-1] / sizes[9], at_most=1.02)
    report("least eigenvalue of any covariance, over its largest", least, 0)
