import numpy as np
import pytest
from filterpy import kalman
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
    if style == "sequential" and not hasattr(KalmanFilter, "update_sequential"):
        pytest.skip("this FilterPy has no sequential update")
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


def test_a_fading_memory_is_refused_as_a_model_and_honoured_in_the_users_loop():
    kf, alone = users_filter(flat=True), users_filter(flat=True)
    kf.alpha = alone.alpha = 1.02
    with pytest.raises(tk.TrackkitError, match=r"kf\.alpha is 1\.02"):
        tk.LinearModel.from_filterpy(kf)
    watcher, onsets = tk.FilterPyWatcher(kf, D=np.eye(4)[:, 1::2]), []
    for z in wander(tk.constant_velocity(2, q=0.01), 120, 0, jumps={100: [6, -8]}):
        for each in (kf, alone):
            each.predict()
            each.update(z)
        if found := watcher.check():
            onsets.append(found.onset)
        if not onsets:
            assert_allclose(kf.P, alone.P)
    assert onsets == [100]


@pytest.mark.parametrize("take", [tk.LinearModel.from_filterpy, tk.FilterPyWatcher])
@pytest.mark.parametrize(
    "other",
    [
        kalman.ExtendedKalmanFilter(2, 1),
        kalman.InformationFilter(2, 1),
        kalman.SquareRootKalmanFilter(2, 1),
        kalman.FadingKalmanFilter(1.01, 2, 1),
        kalman.CubatureKalmanFilter(2, 1, 1.0, None, None),
    ],
    ids=lambda other: type(other).__name__,
)
def test_filterpys_other_filters_are_refused_by_name(take, other):
    with pytest.raises(tk.TrackkitError, match=f"not {type(other).__name__}"):
        take(other)
