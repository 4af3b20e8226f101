"""Each monitor's time against window and state size, beside Stalford's operation counts."""

import numpy as np

import trackkit as tk
from benchmarks.common import seconds

N = 30_000
WINDOWS = (10, 20, 50, 200)
MODELS = [tk.constant_velocity(axes, q=0.01) for axes in (1, 2)]
MODELS += [tk.constant_acceleration(axes, q=1e-4) for axes in (2, 4)]

# Name, options, and the leading terms of the report's multiplications a sample, for a window of M,
# n states and m measurements.
MONITORS = [
    ("willsky-jones", {}, lambda M, n, m: M * (2 * n**3 + 2.5 * n**2 * m)),
    ("chang-dunn", {}, lambda M, n, m: M * (n**3 + 5 * n**2 * m)),
    ("stalford-1", {}, lambda M, n, m: n**3 + 1.5 * n**2 * m),
    ("stalford-1", {"gate": 12}, lambda M, n, m: n**3 + 1.5 * n**2 * m),
    ("stalford-2", {}, lambda M, n, m: n**3 + 3 * M * n**2 * m),
    ("mcaulay-denlinger", {}, None),
    ("cusum", {}, None),
]


def time_of(model, monitor):
    z = np.random.default_rng(0).normal(size=(N, model.m))
    return 1e9 / N * seconds(lambda: tk.track(z, model=model, monitor=monitor), repeats=5)


def main():
    print("Nanoseconds a sample beyond the plain filter (leading terms of the report's count)\n")
    print("| States | Monitor | " + " | ".join(f"Window {M}" for M in WINDOWS) + " |")
    print("|---|---|" + "--:|" * len(WINDOWS))
    for model in MODELS:
        plain = time_of(model, None)
        for name, options, operations in MONITORS:
            cells = []
            for M in WINDOWS:
                window = {"window": M} if name != "cusum" else {}
                monitor = tk.make_monitor(name, threshold=1e12, **window, **options)
                counted = f" ({operations(M, model.n, model.m):.0f})" if operations else ""
                cells.append(f"{time_of(model, monitor) - plain:.0f}{counted}")
            label = name + ", gated" * bool(options)
            print(f"| {model.n} | {label} | {' | '.join(cells)} |", flush=True)
