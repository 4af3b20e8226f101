"""The filter and the tracker against statsmodels, FilterPy and simdkalman."""

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter

import trackkit as tk
from benchmarks.common import report, seconds

N = 200_000
MODEL = tk.constant_velocity(2, q=0.01, sigma=1.0)
F, Q, H, R = MODEL.F(1.0), MODEL.Q(1.0), MODEL.H, MODEL.R
START = {"model": MODEL, "x0": np.zeros(4), "P0": 100 * np.eye(4)}


def measurements(rng, t, kicks=0.0):
    dt = np.diff(t, prepend=-1)[:, None]
    velocity = np.cumsum(rng.normal(0, 0.1, (len(t), 2)) * np.sqrt(dt) + kicks, axis=0)
    return np.cumsum(velocity * dt, axis=0) + rng.normal(size=(len(t), 2))


def statsmodels_filter(z):
    peer = kalman_filter.KalmanFilter(
        2, 4, transition=F, state_cov=Q, selection=np.eye(4), design=H, obs_cov=R
    )
    peer.bind(z)
    peer.initialize_known(START["x0"], START["P0"])
    return peer.filter().filtered_state.T


def filterpy_steps(z):
    peer = KalmanFilter(4, 2)
    peer.F, peer.Q, peer.H, peer.R, peer.x = F, Q, H, R, np.zeros(4)
    for measurement in z:
        peer.predict()
        peer.update(measurement)


def our_steps(z, monitor):
    tracker = tk.Tracker(MODEL, monitor)
    for k, measurement in enumerate(z):
        tracker.step(measurement, k)


def records(rng, monitor):
    even, uneven = np.arange(N, dtype=float), np.cumsum(rng.uniform(0.5, 1.5, N))
    kicks = np.zeros((N, 2))
    kicks[100::200], kicks[200::200] = 5, -5
    z, z_uneven, z_kicked = (measurements(rng, *a) for a in [(even,), (uneven,), (even, kicks)])
    np.testing.assert_allclose(
        tk.track(z, monitor=None, **START).x, statsmodels_filter(z), atol=1e-5
    )

    def ours(z, t, monitor):
        return seconds(lambda: tk.track(z, t, monitor=monitor, **START), repeats=15)

    def each(time):
        return f"{1e9 * time / N:.0f} ns"

    peer = seconds(lambda: statsmodels_filter(z))
    plain, watched = ours(z, even, None), ours(z, even, monitor)
    report(
        "plain filter, speed over statsmodels",
        peer / plain,
        10,
        detail=f"{each(plain)}, {each(peer)}",
    )
    report("with Willsky-Jones, speed over statsmodels", peer / watched, 5, detail=each(watched))
    report("plain filter, uneven times over even", ours(z_uneven, uneven, None) / plain, at_most=2)
    report(
        "with Willsky-Jones, uneven over even", ours(z_uneven, uneven, monitor) / watched, at_most=2
    )
    alarms = len(tk.track(z_kicked, monitor=monitor, **START).detections)
    busy = ours(z_kicked, even, monitor)
    report(
        "an alarm every 100 samples, over none",
        busy / watched,
        at_most=2,
        detail=f"{alarms} alarms",
    )
    return z


def main():
    rng, monitor = np.random.default_rng(0), tk.make_monitor("willsky-jones", window=20)
    z = records(rng, monitor)[:10_000]
    peer, step = seconds(lambda: filterpy_steps(z), 3), seconds(lambda: our_steps(z, monitor), 3)
    detail = f"{100 * step:.1f} µs, {100 * peer:.1f} µs"
    report("Tracker.step with Willsky-Jones, speed over FilterPy", peer / step, 2, detail=detail)
