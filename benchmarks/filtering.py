"""The filter and the tracker against statsmodels, FilterPy and simdkalman."""

from functools import partial

import numpy as np
import simdkalman
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace import kalman_filter

import trackkit as tk
from benchmarks.common import compare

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
        return lambda: tk.track(z, t, monitor=monitor, **START)

    peer, plain, watched = (
        partial(statsmodels_filter, z),
        ours(z, even, None),
        ours(z, even, monitor),
    )
    compare("plain filter, speed over statsmodels", peer, plain, N, at_least=10)
    compare("with Willsky-Jones, speed over statsmodels", peer, watched, N, at_least=4.5)
    compare(
        "plain filter, time with uneven times over even",
        ours(z_uneven, uneven, None),
        plain,
        N,
        at_most=2,
    )
    compare(
        "with Willsky-Jones, uneven over even",
        ours(z_uneven, uneven, monitor),
        watched,
        N,
        at_most=2,
    )
    busy = ours(z_kicked, even, monitor)
    compare(f"with {len(busy().detections)} alarms, time over none", busy, watched, N, at_most=2)
    return z


def many_tracks(rng):
    z = np.array([measurements(rng, np.arange(200.0)) for _ in range(1000)])
    start = {"initial_value": START["x0"][:, None], "initial_covariance": START["P0"]}
    outputs = {"filtered": True, "smoothed": False, "observations": False}
    peer = partial(simdkalman.KalmanFilter(F, Q, H, R).compute, z, 0, **start, **outputs)
    ours = partial(tk.track_many, z, monitor=None, **START)
    np.testing.assert_allclose(ours()[-1].P, peer().filtered.states.cov[-1], atol=1e-8)
    compare("1000 tracks of 200, speed over simdkalman", peer, ours, at_least=5)


def main():
    rng, monitor = np.random.default_rng(0), tk.make_monitor("willsky-jones", window=20)
    z = records(rng, monitor)[:10_000]
    peer, ours = partial(filterpy_steps, z), partial(our_steps, z, monitor)
    compare("Tracker.step with Willsky-Jones, speed over FilterPy", peer, ours, len(z), at_least=2)
    many_tracks(rng)
