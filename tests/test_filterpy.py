import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from oracles import cv_matrices, wander

import trackkit as tk


def users_filter(flat):
    kf = KalmanFilter(4, 2)
    (kf.F, kf.Q), kf.H, kf.P = cv_matrices(1, 0.01, axes=2), np.eye(4)[::2], 100 * np.eye(4)
    kf.x = kf.x.ravel() if flat else kf.x
    return kf


@pytest.mark.parametrize("monitor", ["willsky-jones", "cusum"])
@pytest.mark.parametrize("style", ["flat", "column", "sequential"])
def test_a_watched_filterpy_loop_equals_the_tracker(style, monitor):
    kf, D = users_filter(flat=style == "flat"), np.eye(4)[:, 1::2]
    z = wander(tk.constant_velocity(2, q=0.01), 200, 0, jumps={100: [3, -4]})
    z[[30, 103]] = np.nan
    start = {"x0": kf.F @ kf.x, "P0": kf.F @ kf.P @ kf.F.T + kf.Q}  # FilterPy predicts first.
    expected = tk.track(z, model=tk.LinearModel.from_filterpy(kf, D), monitor=monitor, **start)
    watcher, onsets = tk.FilterPyWatcher(kf, monitor, D=D), []
    for k, measurement in enumerate(z):
        kf.predict()
        if np.isnan(measurement).any():
            kf.update(None)
        elif style == "sequential":
            for i in range(2):
                kf.update_sequential(i, measurement[i])
        else:
            kf.update(measurement)
        if found := watcher.check():
            onsets.append(found.onset)
        assert_allclose(kf.x.ravel(), expected.x[k], atol=1e-8)
        assert_allclose(kf.P, expected.P[k], atol=1e-8)
    assert onsets == [d.onset for d in expected.detections] != []
    assert kf.x.ndim == (1 if style == "flat" else 2)
