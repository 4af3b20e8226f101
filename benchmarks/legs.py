"""The legs of real drives and flights, against the turns and stops of their true velocity."""

import warnings
from collections import Counter

import numpy as np
from scipy import ndimage

import trackkit as tk
from benchmarks.common import have_data, report
from benchmarks.real import POSITION, files, table, vectors

# They circle between their fixes.
GLIDERS = ("alpi", "alto", "cevennes", "danube", "franconia", "luberon", "oxford", "sisteron")


def recordings():
    """Each one's times and positions, its true velocity, and whether it can stop."""
    for path in files("fixes"):
        if "latitude" in (given := table(path)):
            yield given, table(path.with_suffix(".truth.csv")).to_numpy(float)[:, -2:], True
    for path in files("flights"):
        given = table(path).eval("time = timestamp / 1000")
        if given["time"].diff().median() <= 10 and not path.stem.startswith(GLIDERS):
            yield given, vectors(given["groundspeed"] * 1852 / 3600, given["track"]), False


def stretches(t, flags):
    return [t[rows][[0, -1]] for (rows,) in ndimage.find_objects(ndimage.label(flags)[0])]


def counts(given, velocity, can_stop):
    known = np.isfinite(velocity).all(axis=1)
    t, (east, north) = given["time"].to_numpy()[known], velocity[known].T
    speed, steps = np.hypot(east, north), np.diff(np.unwrap(np.arctan2(east, north)))
    course = np.degrees(np.r_[0, np.cumsum(steps * (np.minimum(speed[1:], speed[:-1]) > 2))])

    def turned(start, end):
        return np.interp(end, t, course) - np.interp(start, t, course)

    legs = tk.read(given[["time", *POSITION]]).smooth().legs().to_pandas()
    for name in ("start", "end"):
        if legs[name].dtype.kind == "M":
            legs[name] = legs[name].map(lambda moment: moment.timestamp())
    turns, stops = (legs[(legs.kind == kind) & (legs.end > t[0])] for kind in ("turn", "stop"))
    found = Counter(told=len(turns), stops_told=len(stops) * can_stop)
    for side in (1, -1):
        for start, end in stretches(t, side * turned(t - 3, t + 3) / 6 > 0.7):
            if side * turned(start, end) >= 45:
                met = (turns.start <= end) & (turns.end >= start) & (side * turns.course_change > 0)
                found.update(turns=1, found=int(met.any()), pieces=int(met.sum()))
    true = turned(turns.start, turns.end)
    close = abs(true - turns.course_change) <= np.maximum(15, 0.3 * abs(true))
    found["right"] = int(np.sum(close & (abs(true) >= 10)))
    if can_stop:
        for start, end in stretches(t, speed < 0.3):
            if end - start >= 15:
                met = (stops.start <= end) & (stops.end >= start)
                found.update(stops=1, stops_found=int(met.any()))
        during = np.interp(np.linspace(stops.start, stops.end), t, speed)
        found["stops_right"] = int(np.sum(np.median(during, axis=0) < 1))
    return found


def main():
    if not have_data():
        return
    warnings.simplefilter("ignore", UserWarning)
    n = sum((counts(*recording) for recording in recordings()), Counter())
    report("true turns of 45° or more that are found", n["found"] / n["turns"], 0.92)
    report("  in how many pieces", n["pieces"] / n["found"], at_most=1.2)
    report("turns told whose angle is right", n["right"] / n["told"], 0.8)
    report("true stops of 15 s or more that are found", n["stops_found"] / n["stops"], 0.85)
    report("stops told that are real", n["stops_right"] / n["stops_told"], 0.9)
