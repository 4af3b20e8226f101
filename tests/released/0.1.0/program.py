"""A user's program, written against release 0.1.0. Not to be edited.

It prints what it finds as JSON, and printed.json is what that release printed.
"""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

import trackkit as tk
from trackkit import cusum, evaluation, passive, polynomial

HERE, found = Path(__file__).parent, {}


def keep(name, result):
    found[name] = {
        "x": result.x[::25],
        "P": result.P[25::50],
        "onsets": [d.onset for d in result.detections],
        "outliers": np.flatnonzero(result.outlier),
        "columns": result.to_frame().columns,
    }


scenario = evaluation.load_scenario(HERE / "scenario.toml")
run = evaluation.simulate(scenario)
z, t = run.z, run.t
found["scores"] = [score.measures["rmse"].value for score in evaluation.compare(scenario).scores]
glr = tk.make_monitor("willsky-jones", threshold=25)

# A saved model.
saved = tk.FittedModel.load(HERE / "model.toml")
found["saved"] = [saved.kind, saved.sigma, saved.q, saved.gate, saved.maneuvers.turn, saved.n]
keep("saved, tracked", tk.track(z, t, model=saved, monitor=glr))
keep("saved, plain", tk.track(z, t, model=saved, monitor=None))
keep("saved, blended", tk.track(z, t, model=saved, monitor=glr, blend=True))
keep("saved, smoothed", tk.smooth(z, t, model=saved))
keep("saved, rts", tk.smooth(z, t, model=pickle.loads(pickle.dumps(saved)), method="rts"))
tracker = tk.Tracker(saved, glr)
found["stream"] = [tracker.step(*sample).x for sample in zip(z, t, strict=True)][-1]
found["forecast"] = tracker.forecast(t[-1] + 10).P

# Stated models.
model = tk.constant_velocity(2, q=0.5, sigma=8.0)
result = tk.track(z, t, model=model, monitor=glr, update="sequential")
keep("stated", result)
found["likelihood"] = result.log_likelihood
keep("ahead", result.forecast(t[-1] + np.arange(1.0, 30)))
keep("biased", tk.separate_bias(z, t, model=model, sigma=3.0, x0=np.zeros(4), P0=1e6))
keep("input", tk.track(z, t, model=model.with_input(tau=30), monitor=glr))
changed = copy.copy(model)
changed.R = 4 * model.R
keep("changed", tk.track_many([z], t, model=changed, monitor=None)[0])
by_hand = tk.LinearModel(lambda dt: [[1, dt], [0, 1]], 0.1, [1, 0], 64, [0, 1], [0, 1], dt=1.0)
by_hand.Q *= 2
keep("by hand", tk.track(z[:, 0], t, model=by_hand, monitor=glr, u=np.sin(t)))
found["matrices"] = [model.F(2.0), model.at(2.0).Q, model.H, model.D, model.noticeable()]

kf = KalmanFilter(2, 1)
kf.F, kf.H, kf.Q, kf.R = np.array([[1.0, 1], [0, 1]]), np.eye(1, 2), np.eye(2) / 100, np.eye(1)
watcher = tk.FilterPyWatcher(kf, glr, D=[0, 1])
for k in range(60):
    kf.predict()
    kf.update(3.0 * max(k - 30, 0))
    watcher.check()
found["filterpy"] = kf.x

# Plugins.
tk.add_plugin(HERE / "plugin.py")
for name in ("energy", "pairs"):
    keep(name, tk.track(z, t, model=model, monitor=tk.make_monitor(name, threshold=20)))
keep("mean", tk.smooth(z, t, method="mean", model=model))
found["even"] = tk.segment(z[:, 1], t, method="even", threshold=40).y

# A result that the release wrote, and the smaller modules.
recording = tk.read(HERE / "result.csv")
found["read"] = [recording.columns, recording.time_columns, len(recording.tracks[0]), recording.z]
found["others"] = [
    cusum.arl(3, 0.5),
    polynomial.weights(5, 1),
    passive.cramer_rao_bound([-4, 1], 10, 0.01),
]

print(json.dumps(found, default=np.ndarray.tolist))
