"""The scores of several targets, against motmetrics and brute force."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trackkit import evaluation
from trackkit.evaluation._identity import matching_measures, tally_matches


def muddle(seed):
    """Three targets, and four tracks that hop among them and have gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(25, 3, 2)).cumsum(axis=0)
    followed = rng.integers(0, 3, (5, 4)).repeat(5, axis=0)
    tracks = rng.normal(truth[np.arange(25)[:, None], followed], 0.6)
    truth[rng.random((25, 3)) < 0.15] = tracks[rng.random((25, 4)) < 0.3] = np.nan
    return truth, tracks


def present(objects):
    return np.flatnonzero(~np.isnan(objects[:, 0]))


@given(st.integers(0, 10_000))
def test_idf1_and_switches_are_those_of_motmetrics(seed):
    motmetrics = pytest.importorskip("motmetrics")
    (truth, tracks), record = muddle(seed), motmetrics.MOTAccumulator(auto_id=True)
    for true, told in zip(truth, tracks, strict=True):
        i, j = present(true), present(told)
        record.update(i, j, motmetrics.distances.norm2squared_matrix(true[i], told[j], 1.5**2))
    expected = motmetrics.metrics.create().compute(record, metrics=["idf1", "num_switches"])
    found = matching_measures(tally_matches(truth, tracks, 1.5))
    assert [found["idf1"], found["switches"]] == pytest.approx(expected.iloc[0].tolist())


@given(st.integers(0, 10_000))
def test_gospa_is_the_least_over_all_pairings(seed):
    (truth, tracks), total = muddle(seed), 0.0
    for true, told in zip(truth, tracks, strict=True):
        few, many = sorted((true[present(true)], told[present(told)]), key=len)
        pairings = (many[list(order)] for order in permutations(range(len(many)), len(few)))
        total += min(((few - own) ** 2).sum(axis=1).clip(max=4).sum() for own in pairings)
        total += 4 / 2 * (len(many) - len(few))
    found = matching_measures(tally_matches(truth, tracks, 2.0))
    assert found["gospa"] == pytest.approx(np.sqrt(total / 25))


def test_crossing_aircraft_are_held_better_than_by_the_nearest_neighbour():
    baseline, ours, live = evaluation.compare("crossing-aircraft", runs=2).to_frame()["idf1"]
    assert ours > max(baseline, 0.93)
    assert live > 0.85


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("start = 40", "dt = 2.0", "dt has no meaning"),
        ("clutter = 20", "clutter = -1", "clutter"),
        ("radius = 1000.0", "", "radius"),
    ],
)
def test_a_wrong_scenario_is_refused(cli, tmp_path, old, new, message):
    text = evaluation.bundled_scenarios()["crossing-aircraft"].read_text()
    (tmp_path / "s.toml").write_text(text.replace(old, new))
    assert cli("run", "s.toml").refused(message)
