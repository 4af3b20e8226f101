"""Each estimator with no tuning, against peers that are tuned against the truth."""

from functools import partial

import numpy as np
from scipy.stats import gmean

import trackkit as tk
from benchmarks import peers
from benchmarks.common import DATA, EXAMPLE, have_data, report
from trackkit import evaluation
from trackkit.evaluation._scenario import Leg, Sensor, Truth
from trackkit.evaluation._simulation import World

RUNS = 40
MONITORS = {"willsky-jones": 1.05, "cusum": 1.15, "example": 1.15}


def bundled(name):
    scenario = evaluation.load_scenario(name)
    run = evaluation.simulate(scenario)
    return run.t, run.truth, scenario.sensor.sigma[0], RUNS


def generated(seed, dt, speed, sigma, turn, thrust):
    """A random sequence of legs, which nothing was developed on."""
    rng, legs = np.random.default_rng(seed), []
    for _ in range(5):
        legs.append(Leg(duration=dt * rng.uniform(30, 90)))
        turning = {"turn_rate": turn * rng.uniform(0.4, 1.3) * rng.choice([-1, 1]).item()}
        motion = (
            turning if rng.random() < 0.6 else {"acceleration": rng.normal(0, thrust, 2).tolist()}
        )
        legs.append(Leg(duration=dt * rng.uniform(8, 35), **motion))
    run = World(Truth(dt=dt, velocity=[speed, 0.0], legs=legs), Sensor(sigma=[sigma])).realise(0, 0)
    return run.t, run.truth, sigma, RUNS // 2


def coverage(results, truth):
    error = np.array([(result.position - truth)[5:, :, None] for result in results])
    P = np.array([result.P[5:, ::2, ::2] for result in results])
    return np.mean((error * np.linalg.solve(P, error)).sum(axis=(2, 3)) < 5.991)


def ours(z, t):
    models = [tk.fit(run, t) for run in z]
    ways = partial(tk.track, blend=True, monitor=None), tk.smooth
    return [
        [way(run, t, model=model) for run, model in zip(z, models, strict=True)] for way in ways
    ]


def measure(name, t, truth, sigma, runs):
    rng, dt = np.random.default_rng(7), t[1] - t[0]
    z = truth + rng.normal(0, sigma, (runs, *truth.shape))
    wild = z + (rng.random((runs, len(t), 1)) < 0.02) * rng.normal(0, 30 * sigma, z.shape)
    clean = ours(z, t)
    blend, smooth, wild_blend, wild_smooth = (
        peers.rmse(np.array([r.position for r in results]), truth)
        for results in clean + ours(wild, t)
    )
    two, setting = min(
        (peers.tuned_imm(kind, z, truth, dt, sigma) for kind in ("cv", "ca")),
        key=lambda pair: pair[0],
    )
    filterpy = setting.run(z[0], t, np.tile(sigma**2 * np.eye(2), (len(t), 1, 1))).position
    np.testing.assert_allclose(
        peers.imm_positions([setting], z[:1], dt, sigma)[0, 0], filterpy, atol=1e-3 * sigma
    )
    turns, _ = peers.tuned_imm("turns", z, truth, dt, sigma)
    plain, model = peers.tuned_plain(partial(tk.track, monitor=None), z, truth, t, sigma)
    rts, _ = peers.tuned_plain(partial(tk.smooth, method="rts"), z, truth, t, sigma)
    loops = [
        [
            tk.track(run, t, model=result.model, monitor=monitor)
            for run, result in zip(z, clean[0], strict=True)
        ]
        for monitor in MONITORS
    ]
    hard, *others = (peers.rmse(np.array([r.position for r in loop]), truth) for loop in loops)
    errors = [plain, two, turns, hard, blend, rts, smooth]
    shares = [coverage(results, truth) for results in [loops[0], *clean]]
    rises = [wild_blend / blend - 1, wild_smooth / smooth - 1]
    print(
        f"| {name} |",
        *(f"{e:.3g} |" for e in errors),
        " / ".join(f"{s:.0%}" for s in shares),
        "|",
        " / ".join(f"{r:+.0%}" for r in rises),
        "|",
        flush=True,
    )
    print(f"    tuned: {model}, {setting}")
    return np.array([hard, *others]) / two, blend / two, blend / turns, smooth / rts, shares, rises


def summarise(label, rows):
    loops, over_two, over_turns, over_rts, shares, rises = map(np.array, zip(*rows, strict=True))
    for (monitor, most), ratios in zip(MONITORS.items(), loops.T, strict=True):
        report(f"{label}: track with {monitor} over the IMM", gmean(ratios), at_most=most)
    report(f"{label}: blend over the two-model IMM, geometric mean", gmean(over_two), at_most=0.92)
    report("  the worst", over_two.max(), at_most=1.05)
    report("  over the IMM with turn models, geometric mean", gmean(over_turns), at_most=1)
    report("  smoother over RTS, geometric mean", gmean(over_rts), at_most=0.65)
    report("  the worst", over_rts.max(), at_most=1.03)
    report("  least coverage of the 95 % regions", shares.min(), 0.92)
    report("  greatest coverage", shares.max(), at_most=0.98)
    report("  greatest rise in error with 2 % outliers", rises.max(), at_most=0.1)


def main():
    tk.add_plugin(EXAMPLE)
    tracks = {name: bundled(name) for name in ("atc", "steps", "turns")}
    if have_data():
        drive = tk.read(DATA / "gps" / "mtv_car_truth_span.gga").z
        tracks["drive"] = np.arange(float(len(drive))), drive, 3.0, RUNS // 4
    fresh = {
        "ship": generated(11, 10.0, 8.0, 10.0, 0.4, 0.02),
        "drone": generated(12, 0.2, 12.0, 0.5, 25, 2.5),
    }
    print(
        "| Track | Kalman | IMM | IMM, turns | track | blend | RTS | smooth | Coverage | Outliers |"
    )
    for label, group in (("standard tracks", tracks), ("generated tracks", fresh)):
        summarise(label, [measure(name, *track) for name, track in group.items()])
