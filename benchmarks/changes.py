"""The smoother on annotated series, with no parameter given."""

import json

import numpy as np

import trackkit as tk
from benchmarks.common import DATA, have_data, report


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
    report("mean F1", np.mean(scores), detail=f"never detecting: {np.mean(idle):.3f}")
