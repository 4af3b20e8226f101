"""The smoother on real flights and on annotated series, with no parameter given."""

import json

import numpy as np
import polars as pl
from scipy.stats import gmean

import trackkit as tk
from benchmarks.common import DATA, have_data, report

FLIGHTS = ("belevingsvlucht_first7000", "zero_gravity_first4000", "rega_sg")


def flight_ratio(name):
    """The mean velocity error against what the aircraft reported, over that of the best RTS."""
    path = DATA / "adsb" / f"{name}.csv"
    (track,), table = tk.read(path).tracks, pl.read_csv(path, infer_schema_length=None)
    reported = (
        table["groundspeed"].to_numpy()
        * 1852
        / 3600
        * np.exp(1j * np.radians(table["track"].to_numpy()))
    )

    def error(**options):
        result = tk.smooth(track.z, track.t, **options)
        ground = track.terms.restore(result.position, result.velocity, None)
        return np.nanmean(abs(ground.speed * np.exp(1j * np.radians(ground.course)) - reported))

    tuned = min(
        error(method="rts", model=tk.constant_velocity(2, q)) for q in 10 ** np.arange(-7, 1, 0.1)
    )
    ours = error()
    report(f"{name}, velocity error over RTS", ours / tuned, detail=f"{ours:.2f}, {tuned:.2f} m/s")
    return ours / tuned


def f1(onsets, annotators, margin=5):
    """Van den Burg and Williams's score, in which the start counts as a change."""

    def matched(truth):
        left = set(found)
        for change in sorted(truth):
            left -= {
                min(
                    (x for x in left if abs(x - change) <= margin),
                    key=lambda x: abs(x - change),
                    default=None,
                )
            }
        return len(found) - len(left)

    found, truths = {0, *onsets}, [{0, *changes} for changes in annotators]
    precision = matched(set().union(*truths)) / len(found)
    recall = np.mean([matched(truth) / len(truth) for truth in truths])
    return 2 * precision * recall / (precision + recall)


def main():
    if not have_data():
        return
    report("flights, geometric mean", gmean([flight_ratio(name) for name in FLIGHTS]), at_most=0.95)
    scores, idle = [], []
    for name, annotators in json.loads(
        (DATA / "changepoint" / "annotations.json").read_text()
    ).items():
        onsets = [
            d.onset for d in tk.smooth(tk.read(DATA / "changepoint" / f"{name}.csv").z).detections
        ]
        scores.append(f1(onsets, annotators))
        idle.append(f1([], annotators))
        report(f"{name}, F1", scores[-1], detail=f"{len(onsets)} changes")
    report("mean F1", np.mean(scores), 0.785, detail=f"never detecting: {np.mean(idle):.3f}")
