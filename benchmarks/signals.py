"""Changes of level, slope and spread beside ruptures; false alarms; and many channels."""

import itertools

import numpy as np
import ruptures as rpt

import trackkit as tk
from benchmarks.changes import f1
from benchmarks.common import once, report

LENGTH, RUNS, MARGIN = 600, 40, 10
COSTS = "l2", "normal", "rbf", "linear", "clinear"
PENALTIES = np.geomspace(1, 300, 18)


def series(kind, seed):
    """Unit noise with two to five changes at least 50 samples apart; and their onsets."""
    rng = np.random.default_rng([seed, len(kind), ord(kind[1])])
    count = rng.integers(2, 6)
    onsets = np.sort(rng.integers(0, LENGTH - 50 * (count + 1), count)) + 50 * np.arange(
        1, count + 1
    )
    level, slope, spread = np.zeros((3, LENGTH))
    for onset in onsets:
        what = rng.choice(["level", "slope", "spread"]) if kind == "mixed" else kind
        if what == "level":
            level[onset:] += rng.choice([-1, 1]) * rng.uniform(1, 4) * np.exp(spread[onset])
        elif what == "slope":
            slope[onset:] += rng.choice([-1, 1]) * rng.uniform(0.05, 0.3) * np.exp(spread[onset])
        else:
            spread[onset:] += (-1 if spread[onset] > 0 else 1) * np.log(rng.uniform(2, 5))
    return level + slope.cumsum() + np.exp(spread) * rng.normal(size=LENGTH), onsets.tolist()


def of_ruptures(y, cost):
    """Its changes at each penalty, by PELT."""
    signal = np.c_[y, np.ones(len(y)), np.arange(len(y))] if cost == "linear" else y
    search = rpt.Pelt(cost, min_size=5, jump=5).fit(signal)
    # A segment's cost does not depend on the penalty.
    costs, error = {}, search.cost.error
    search.cost.error = lambda a, b: costs.get((a, b)) or costs.setdefault((a, b), error(a, b))
    return [search.predict(pen=penalty)[:-1] for penalty in PENALTIES]


def beside_ruptures(first=2000):
    """On each kind of change, and then on all, ruptures has the cost and penalty that do best."""
    ours, theirs = {}, {}
    for kind in ("level", "slope", "spread", "mixed"):
        runs = [series(kind, seed) for seed in range(first, first + RUNS)]
        found = ([d.onset for d in tk.smooth(y).detections] for y, _ in runs)
        ours[kind] = np.mean(
            [f1(own, [at], MARGIN) for own, (_, at) in zip(found, runs, strict=True)]
        )
        scores = [
            [[f1(found, [at], MARGIN) for found in of_ruptures(y, cost)] for cost in COSTS]
            for y, at in runs
        ]
        theirs[kind] = np.mean(scores, axis=0)
    ours["all"], theirs["all"] = (np.mean(list(each.values()), axis=0) for each in (ours, theirs))
    for kind, scores in theirs.items():
        cost = COSTS[scores.max(axis=1).argmax()]
        report(f"{kind}: F1", ours[kind], round(scores.max(), 3), detail=f"its cost is {cost}")


def false_alarms(mtfa=1000, count=200_000):
    rng = np.random.default_rng(0)
    steady = {"Gaussian": rng.normal(size=count)}
    steady |= {f"counts of {rate:g}": rng.poisson(rate, count) for rate in (0.05, 0.5, 5, 100)}
    steady["dispersed counts"] = rng.negative_binomial(2, 0.3, count)
    for mean, noise in itertools.product((20, 20.3), (0.2, 0.3, 0.5)):
        steady[f"{mean:g} ± {noise:g}, rounded"] = rng.normal(mean, noise, count).round()
    for name, y in steady.items():
        alarms = len(tk.track(y, monitor=tk.make_monitor(mtfa=mtfa)).detections)
        report(f"false alarms over those asked: {name}", alarms * mtfa / count)


def many_channels(channels=200, rows=10_000):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(rows, channels)) + 2.0 * (np.arange(rows) >= rows // 2)[:, None]
    for estimate in (tk.track, tk.smooth):
        estimate(z[:, :5]), estimate(z[:, 0])
        apart = once(lambda estimate=estimate: [estimate(y) for y in z.T])
        together = once(lambda estimate=estimate: estimate(z))
        what = f"{estimate.__name__} of {channels} channels, over one by one"
        report(what, together / apart, at_most=2, detail=f"{together:.0f} s")


def main():
    beside_ruptures()
    false_alarms()
    many_channels()
