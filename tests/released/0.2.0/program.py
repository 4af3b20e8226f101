"""A user's program, written against release 0.2.0. Not to be edited.

It prints what it finds as JSON, and printed.json is what that release printed. A stated model's
numbers are printed. A fit may improve, so of one only the form and the soundness are.
"""

import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import trackkit as tk
from trackkit import evaluation

HERE, found = Path(__file__).parent, {}
warnings.simplefilter("ignore")
tk.add_plugin(HERE / "plugin.py")


def keep(name, estimates):
    (result,) = estimates.results
    found[name] = {
        "x": result.x[5::25],
        "P": result.P[25::50],
        "onsets": [d.onset for d in result.detections],
        "columns": estimates.to_frame().columns,
    }


def sound(name, estimates, truth, within):
    (result,) = estimates.results
    errors = np.linalg.norm(result.position - truth, axis=1)
    found[name] = {
        "near": bool(np.median(errors) < within),
        "columns": estimates.to_frame().columns,
        "event columns": estimates.events().columns,
        "summary columns": list(estimates.summary()),
        "model columns": list(estimates.summary()["models"][0]),
    }


# Scenarios.
scenario, network = (evaluation.load_scenario(HERE / f) for f in ("scenario.toml", "sensors.toml"))
run = evaluation.simulate(scenario)
found["scores"] = [
    [score.measures["rmse"].value for score in evaluation.compare(each).scores]
    for each in (scenario, network)
]

# A recording, through a reader plugin.
lines = "".join(f"BEACON {t} {x} {y}\n" for t, (x, y) in zip(run.t, run.z, strict=True))
drive = tk.read(io.BytesIO(lines.encode()))
found["read"] = [drive.columns, drive.time_columns, drive.geographic, drive.notes, drive.z[::50]]
stated = tk.constant_velocity(2, q=0.5, sigma=2.0)
keep("tracked", drive.track(model=stated, threshold=25, forecast=5))
keep("agile", drive.track(model=stated.with_agility(1.0), threshold=25))
keep("rts", drive.smooth(model=stated, method="rts", every=2.5))
found["plugin"] = drive.smooth(method="as-measured", sigma=2.0).results[0].position_std[0]
found["knots"] = drive.segment(method="dp", knots=6).to_frame()["time"].to_list()
sound("fitted, smoothed", smoothed := drive.smooth(), run.truth, 12)
sound("fitted, tracked", drive.track(blend=True, mtfa=500), run.truth, 12)
found["legs"] = {"columns": smoothed.legs().columns, "turns": "turn" in smoothed.legs()["kind"]}

# A saved model, which is saved again.
saved = tk.FittedModel.load(HERE / "model.toml")
with tempfile.TemporaryDirectory() as folder:
    saved.save(Path(folder, "again.toml"))
    again = tk.FittedModel.load(Path(folder, "again.toml"))
names = [
    "kind",
    "sigma",
    "q",
    "q_overall",
    "dt",
    "jitter",
    "gate",
    "stale",
    "space",
    "drift",
    "accuracy",
    "agility",
    "notes",
]
found["saved"] = [[getattr(model, name) for name in names] for model in (saved, again)]
found["maneuvers"] = vars(again.maneuvers)
sound("saved, smoothed", drive.smooth(model=HERE / "model.toml"), run.truth, 12)
sound("saved, tracked", drive.track(model=saved, threshold=25), run.truth, 12)
tracker = tk.Tracker(saved, tk.make_monitor(threshold=25))
last = [tracker.step(*sample).x for sample in zip(run.z, run.t, strict=True)][-1]
found["stream"] = bool(np.allclose(last, drive.track(model=saved, threshold=25).results[0].x[-1]))

# Readings, of a built-in kind and of a plugin's.
rng, t = np.random.default_rng(1), np.arange(60.0)
path = np.c_[20 + 1.5 * t, 30 + 10 * np.sin(t / 15)]
anchors = pl.DataFrame({"sensor": list("abc"), "x": [0.0, 150, 60], "y": [0.0, -20, 120]})
ranges = pl.concat(
    pl.DataFrame({"time": t, "sensor": name, "range": np.hypot(*(path - (x, y)).T)})
    for name, x, y in anchors.rows()
).with_columns(pl.col("range") + rng.normal(0, 0.5, 180))
network = tk.read(ranges, sensors=anchors)
start = {"x0": [20.0, 1.5, 30.0, 0.6], "P0": 1.0, "q": 0.01, "sigma": 0.5}
keep("readings, stated", network.track(**start, threshold=25))
sound("readings, smoothed", network.smooth(), path, 1)
sound("readings, tracked", network.track(), path, 1)
doubled = ranges.select("time", "sensor", round_trip=2 * pl.col("range"))
sound("round trips", tk.read(doubled, sensors=anchors).smooth(method="rts"), path, 1)
still = tk.read(ranges.filter(time=0.0), sensors=anchors).locate(sigma=0.5).to_frame()
found["located"] = {"place": still.select("x", "y").to_numpy().round(1), "columns": still.columns}

# A result that the release wrote.
result = tk.read(HERE / "result.csv")
found["result"] = [result.columns, result.geographic, result.tracks[0].values]
print(json.dumps(found, default=np.ndarray.tolist))
