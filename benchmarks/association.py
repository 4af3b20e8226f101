"""Association beside trackpy, norfair and Stone Soup, and how its cost grows.

The peers are told the scene's true speed and noise. trackkit's time includes its fit.
"""

import json
import os
import resource
import subprocess
import sys
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import trackkit as tk
from benchmarks.common import once, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from crowds import crowd, identified, seen


def scene(targets, scans):
    """The density of targets is the same at every size, and a tenth as much clutter is added."""
    return crowd(targets, scans, clutter=targets / 10, side=150 * targets**0.5, turning=0.06)


def by_scan(table):
    return [scan["x", "y"].to_numpy() for scan in table.partition_by("time")]


def with_trackkit(table):
    return tk.read(seen(table)).associate().labels()["id"]


def with_trackpy(table):
    import trackpy

    trackpy.quiet()
    linked = np.concatenate([ids for _, ids in trackpy.link_iter(by_scan(table), 24, memory=2)])
    return np.where(np.bincount(linked)[linked] > 3, linked + 1, 0)


def with_norfair(table):
    import norfair

    tracker = norfair.Tracker("euclidean", 24, hit_counter_max=4, initialization_delay=2)
    ids, first = np.zeros(len(table), dtype=int), 0
    for points in by_scan(table):
        detections = [norfair.Detection(p[None], data=first + k) for k, p in enumerate(points)]
        for track in tracker.update(detections):
            ids[track.last_detection.data] = track.id
        first += len(points)
    return ids


def with_stone_soup(table):
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import SimpleMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    class Indexed(DetectionKDTreeMixIn, GNNWith2DAssignment):
        """With Stone Soup's own spatial index, which is its fast way."""

    def scans():
        for (time,), rows in table.with_row_index().group_by("time", maintain_order=True):
            now = datetime(2000, 1, 1) + timedelta(seconds=time)
            places = rows["index", "x", "y"].iter_rows()
            yield now, {Detection([x, y], now, sensor, {"row": k}) for k, x, y in places}

    sensor = LinearGaussian(4, (0, 2), np.eye(2))
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.5)] * 2)
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(sensor)
    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4)
    tracker = MultiTargetTracker(
        initiator=SimpleMeasurementInitiator(
            GaussianState(np.zeros(4), np.diag([0, 40, 0, 40])), sensor
        ),
        deleter=UpdateTimeStepsDeleter(3),
        detector=scans(),
        data_associator=Indexed(hypothesiser, predictor, updater, number_of_neighbours=4),
        updater=updater,
    )
    ids = np.zeros(len(table), dtype=int)
    for number, track in enumerate({track for _, tracks in tracker for track in tracks}, 1):
        rows = list({metadata["row"] for metadata in track.metadatas})
        ids[rows] = number * (len(rows) > 3)
    return ids


def rate_of(work, table):
    found = []
    with warnings.catch_warnings(action="ignore"):
        work(scene(20, 20))
        spent = once(lambda: found.append(work(table)))
    return len(table) / spent, f"IDF1 {identified(table, found[0]):.3f}"


def alone(targets, scans):
    """The seconds and the bytes for each detection, in a process that has one thread."""
    one = dict.fromkeys(("TRACKKIT_THREADS", "POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    code = f"from benchmarks.association import measure; measure({targets}, {scans})"
    return json.loads(subprocess.check_output([sys.executable, "-c", code], env=os.environ | one))


def measure(targets, scans):
    with_trackkit(scene(20, 20))
    before, table = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, scene(targets, scans)
    rate, quality = rate_of(with_trackkit, table)
    grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / len(table)
    print(json.dumps([rate, grown, f"{len(table):,} detections, {quality}"]))


def main():
    ours, _, detail = alone(200, 150)
    report("trackkit: detections a second, on one core", ours, at_least=1e4, detail=detail)
    peers = {"trackpy": with_trackpy, "norfair": with_norfair, "Stone Soup": with_stone_soup}
    for name, work in peers.items():
        slow = name == "Stone Soup"
        rate, quality = rate_of(work, scene(200, 25 if slow else 150))
        detail = f"{rate:,.0f} a second, {quality}"
        report(
            f"  times as fast as {name}", ours / rate, at_least=20 if slow else None, detail=detail
        )
    small, large = (alone(2000, scans) for scans in (100, 500))
    report("2000 targets: detections a second", large[0], at_least=1e4, detail=large[2])
    report("  time for each, over that at a fifth as many", small[0] / large[0], at_most=1.3)
    detail = f"{large[1]:,.0f} bytes"
    report("  memory for each, likewise", large[1] / small[1], at_most=1.3, detail=detail)
