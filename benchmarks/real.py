"""Real recordings with an independent truth, against a filter and a smoother tuned to that truth.

Each figure is an error over the peer's. trackkit is given times and positions, and no option.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymap3d
from scipy.stats import gmean

import trackkit as tk
from benchmarks.common import DATA, have_data, report

POSITION = ["latitude", "longitude"]


def files(folder):
    return [path for path in sorted((DATA / folder).glob("*.csv")) if "truth" not in path.name]


def table(path):
    return pd.read_csv(path, dtype={"id": str})


def estimate(given, method="smooth", **options):
    """The estimates, a row for each of the table's."""
    found = getattr(tk.read(given), method)(**options).to_frame().to_pandas()
    if "id" in given:
        found = found.set_index("id").loc[given["id"].unique()].reset_index()
    return found


def apart(a, b):
    """(N, 2): from each row of b to that of a."""
    if "x" in a:
        return a[["x", "y"]].to_numpy() - b[["x", "y"]].to_numpy()
    return np.c_[
        pymap3d.geodetic2enu(*a[POSITION].to_numpy().T, 0, *b[POSITION].to_numpy().T, 0)[:2]
    ]


def vectors(speed, course):
    angle = np.radians(np.asarray(course))
    return np.asarray(speed)[:, None] * np.c_[np.sin(angle), np.cos(angle)]


def velocity_of(found):
    if "x" in found:
        return found[["x_rate", "y_rate"]].to_numpy()
    return vectors(found["speed"], found["course"].fillna(0))


def rms(errors):
    return np.sqrt(np.nanmean((errors**2).sum(axis=1)))


def mean_length(errors):
    return np.nanmean(np.linalg.norm(errors, axis=1))


def plain_runs(given, t, estimator):
    """For each q of a grid: the plain estimator's shift of each fix, and its velocity."""
    z = np.vstack([[0, 0], apart(given[1:], given[:-1]).cumsum(axis=0)])
    ids = given["id"].to_numpy() if "id" in given else np.zeros(len(t))
    tracks = np.split(np.arange(len(t)), np.flatnonzero(ids[1:] != ids[:-1]) + 1)
    for ratio in np.logspace(-8, 4, 49):
        model = tk.constant_velocity(2, ratio / np.median(np.diff(t)) ** 3, 1.0)
        x = np.vstack([estimator(z[rows], t[rows], model=model).x for rows in tracks])
        yield x[:, ::2] - z, x[:, 1::2]


FILTER, RTS = partial(tk.track, monitor=None), partial(tk.smooth, method="rts")


def fixes_row(path):
    given, truth = table(path), table(path.with_suffix(".truth.csv"))
    bare = given.filter(["time", "id", "x", "y", *POSITION])
    t, raw, velocity = given["time"].to_numpy(), apart(given, truth), truth.to_numpy()[:, -2:]
    velocity = velocity.astype(float)
    ends = given.groupby("id" if "id" in given else np.zeros(len(t))).nth([0, -1]).index
    velocity[ends] = np.nan
    filtered = min(rms(raw + shift) for shift, _ in plain_runs(given, t, FILTER))
    smoothed, rates = np.min(
        [(rms(raw + shift), rms(v - velocity)) for shift, v in plain_runs(given, t, RTS)], axis=0
    )
    found = estimate(bare)
    error = apart(found, truth)
    online = [rms(apart(estimate(bare, "track", blend=blend), truth)) for blend in (False, True)]
    std = found["position_std"] if "speed" in found else np.hypot(found.x_std, found.y_std) / 2**0.5
    row = {
        "smooth": rms(error) / smoothed,
        "velocity": rms(velocity_of(found) - velocity) / rates,
        "track": online[0] / filtered,
        "blend": online[1] / filtered,
        "over raw": max(rms(error), *online) / rms(raw),
        "coverage": np.mean((error**2).sum(axis=1) < 5.991 * std**2),
    }
    if {"speed", "std_east", "hdop"} & set(given):
        row["reports"] = rms(apart(estimate(given), truth)) / rms(error)
    return row


def flight_row(path):
    given = table(path)
    reported = vectors(given["groundspeed"] * 1852 / 3600, given["track"])
    runs = plain_runs(given, given["timestamp"].to_numpy() / 1e3, RTS)
    found = estimate(given[["timestamp", *POSITION]])
    return {
        "velocity": mean_length(velocity_of(found) - reported)
        / min(mean_length(v - reported) for _, v in runs),
        "top speed": found["speed"].max() / np.nanmax(np.linalg.norm(reported, axis=1)),
    }


def sparse_row(path):
    """Every fifth fix is withheld."""
    given = table(path)
    tracks, shown = given.groupby("id"), given.copy()
    withheld = (tracks.cumcount() % 5 == 3) & (tracks.cumcount(ascending=False) > 0)
    shown.loc[withheld, POSITION] = np.nan
    times = given["time"]
    if not pd.api.types.is_numeric_dtype(times):
        times = pd.to_datetime(times, format="ISO8601")
    lines = (
        shown.set_index(times).groupby("id")[POSITION].transform(lambda c: c.interpolate("index"))
    )
    smooth, track = (apart(estimate(shown, method), given) for method in ("smooth", "track"))
    row = {"withheld": mean_length(smooth[withheld]) / mean_length(apart(lines, given)[withheld])}
    for name, errors in (("smooth astray", smooth), ("track astray", track)):
        row[name] = np.mean(np.linalg.norm(errors[~withheld], axis=1) > 500)
    return row


def measured(folder, row):
    rows = pd.DataFrame({path.stem: row(path) for path in files(folder)}).T
    print(rows.round(2).to_string(na_rep=""))
    return rows


def main():
    if not have_data():
        return
    warnings.simplefilter("ignore", UserWarning)
    rows = measured("fixes", fixes_row)
    targets = {"smooth": 0.97, "velocity": 1.05, "track": 1.03, "blend": 1.0, "reports": 0.95}
    for name, most in targets.items():
        report(f"fixes: {name}, geometric mean", gmean(rows[name].dropna()), at_most=most)
    report("  the worst estimator over the raw fixes", rows["over raw"].max(), at_most=1.05)
    report("  median coverage of the smoother's 95 % region", rows["coverage"].median(), 0.7)
    rows = measured("flights", flight_row)
    report("flights: velocity, geometric mean", gmean(rows["velocity"]), at_most=0.8)
    report("  the worst", rows["velocity"].max(), at_most=1.15)
    report("  top speed over the highest reported", rows["top speed"].max(), at_most=1.6)
    rows = measured("sparse", sparse_row).max()
    report("sparse: at withheld fixes, over straight lines", rows["withheld"], at_most=1.05)
    report("  share over 500 m from their fix, smooth", rows["smooth astray"], at_most=0.005)
    report("  and track", rows["track astray"], at_most=0.01)
