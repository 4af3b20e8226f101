"""No built-in algorithm passes for another, and no option of one is ignored."""

from dataclasses import fields
from itertools import combinations

import numpy as np
import pytest
from oracles import wander

import trackkit as tk
from trackkit._plugins.registry import Registry

MODEL = tk.constant_velocity(q=0.01)
Z = wander(MODEL, 400, 0, jumps={100: 1.0, 200: -2.0, 300: 0.5})
Y = np.cumsum(np.random.default_rng(0).normal(size=1500)) * (np.arange(1500) % 500 < 200)
Y += 5 * np.sin(np.arange(1500) / 150) + np.random.default_rng(1).normal(0, 0.3, 1500)


def monitored(name, **options):
    result = tk.track(Z, model=MODEL, monitor=tk.make_monitor(name, threshold=15, **options))
    return np.r_[result.statistic, result.x[:, 0]]


def segmented(name, **options):
    return tk.segment(Y, method=tk.make_segmenter(name, **options), threshold=3).error


def smoothed(name, **options):
    return tk.smooth(Z, method=name, model=MODEL, **options).x[:, 0]


RUN = {"monitor": monitored, "segmenter": segmented, "smoother": smoothed}
MAKE = {"monitor": tk.make_monitor, "segmenter": tk.make_segmenter, "smoother": tk.make_smoother}
NAMES = {kind: [entry.name for entry in Registry(autoload=False).entries(kind)] for kind in RUN}
# These are one test by different routes, which other tests hold.
TWINS = [{"willsky-jones", "chang-dunn", "stalford-1", "stalford-2"}, {"cim", "emk"}]

# Another value for each option, with the options that give it a meaning.
OTHER = {
    "window": {"window": 7},
    "prior": {"prior": 0.3},
    "prior_mean": {"prior": 0.3, "prior_mean": 1.0},
    "form": {"form": "step"},
    "tau": {"form": "step", "tau": 3.0},
    "gate": {"gate": 4},
    "drift": {"drift": 0.2},
    "span": {"span": 12},
    "degree": {"degree": 1},
    "sigma": {"sigma": 3.0},
    "run": {"run": 5},
    "kappa": {"kappa": 0.2},
    "steep": {"steep": 0.1},
    "quiet": {"quiet": 0.5},
    "draws": {"draws": 2},
    "hop": {"hop": 4},
    "aspect": {"aspect": 5.0},
    "point": {"window": 7, "point": 7},
    "average": {"average": 3},
    "next_derivative": {"next_derivative": 1.0},
}
OPTIONS = [
    (kind, name, field.name)
    for kind in RUN
    for name in NAMES[kind]
    for field in fields(MAKE[kind](name))
    if field.name not in ("mtfa", "threshold")
    and not (name.startswith("stalford") and field.name == "form")
]


@pytest.mark.parametrize("kind", RUN)
def test_each_algorithm_has_its_own_result(kind):
    results = {name: RUN[kind](name) for name in NAMES[kind]}
    same = [{a, b} for a, b in combinations(results, 2) if np.allclose(results[a], results[b])]
    assert [pair for pair in same if not any(pair <= twins for twins in TWINS)] == []


@pytest.mark.parametrize(("kind", "name", "option"), OPTIONS)
def test_each_option_changes_the_result(kind, name, option):
    without = {key: value for key, value in OTHER[option].items() if key != option}
    assert not np.allclose(RUN[kind](name, **OTHER[option]), RUN[kind](name, **without))


@pytest.mark.parametrize("name", ["stalford-1", "stalford-2"])
def test_only_the_form_after_the_update_needs_noise_in_every_reading(name):
    exact = {"model": tk.local_level(q=1.0, sigma=0.0), "x0": [0], "P0": 1}
    assert len(tk.track(Z, monitor=tk.make_monitor(name, threshold=15, prior=1.0), **exact)) == 400
    with pytest.raises(tk.TrackkitError, match="invertible R"):
        tk.track(Z, monitor=tk.make_monitor(name, threshold=15, form="a-posteriori"), **exact)
