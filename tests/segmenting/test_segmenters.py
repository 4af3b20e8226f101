from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trackkit as tk
from trackkit._plugins.registry import Registry
from trackkit.testing import SegmenterConformance
from trackkit_plugins import _line

NAMES = [entry.name for entry in Registry(autoload=False).entries("segmenter")]
A = [0, 1, 2, 4, 4, 7, 10, 12]
B = [0, 1, 3, 4, 4, 6, 9, 13, 12, 12, 9, 8, 8, 5, 5, 6]
CORNERS = [0, 40, 70, 120, 150, 200], [0, 20, -10, -10, 20, 10]
waveforms = st.lists(st.integers(-20, 20), min_size=3, max_size=60)


@pytest.mark.parametrize("name", NAMES)
class TestEveryBuiltIn(SegmenterConformance):
    @pytest.fixture(autouse=True)
    def _choose(self, name):
        self.name = name


def follow(y, window=20):
    """The slopes and squared normalised innovations of a line from y[0], and its candidates."""
    lines, recent = _line.new_lines(1, window)
    _line.begin(lines, 0, 0, y[0])
    steps = [
        (_line.extend(lines, recent, 0, j, y[j], 1.0, True), lines[0, _line.SLOPE])
        for j in range(1, len(y))
    ]
    return *np.transpose(steps), recent[0]


def test_reference_values_of_the_slope_recursion_and_the_ratio():
    squares, slopes, recent = follow(A)
    assert_allclose(slopes, [1, 1, 17 / 14, 11 / 10, 68 / 55, 128 / 91, 53 / 35])
    assert_allclose(
        squares[1:] ** 0.5, [0, 0.597614, 0.585540, 1.107823, 2.007180, 1.736486], atol=1e-6
    )
    a, b = recent[_line.A, :6], recent[_line.B, :6]
    assert_allclose(a, [7 / 5, 95 / 28, 30 / 7, 129 / 35, 15 / 7, 13 / 20])
    assert_allclose(
        b**2 / a, [4.114286, 5.413534, 6.171429, 8.079956, 6.438095, 3.015385], atol=1e-6
    )
    assert b[3] / a[3] == pytest.approx(191 / 129)
    assert a[3] == pytest.approx(16 * 19 / 35 - 8 * 11 / 5 + 63 / 5)  # r²C₁ − 2rC₂ + C₃


def test_reference_response_to_a_change_of_slope():
    j = np.arange(501)
    z = 0.1 * j + 0.8 * np.maximum(j - 250, 0)
    slopes = follow(z, window=2)[1]
    assert_allclose(
        [z[k] - k * slopes[k - 2] for k in (260, 500)], [7.588100, 75.225526], atol=1e-6
    )


def test_the_ratio_does_not_cancel_on_a_long_segment():
    r, m = 20_000, 3
    j, recent = r + m, follow(np.zeros(r + m + 1), window=5)[2]
    top = r * m * (m + 1) * (3 * r * m * (m + 1) + 2 * r**2 * (2 * m + 1) + 2 * m + 3 * r + 1)
    assert recent[_line.A, (r - 1) % 5] == pytest.approx(
        top / (6 * j * (j + 1) * (2 * j + 1)), rel=1e-12
    )


def test_the_knot_of_the_reports_table():
    line = tk.segment([1254, 1267, 1293, 1325, 1355, 1379, 1000], method="rls1", threshold=100)
    assert line.y[1] == pytest.approx(1375.181818)


@pytest.mark.parametrize(
    ("name", "options", "threshold", "knots", "ordinates"),
    [
        ("rls1", {}, 2.5, [0, 6, 7, 15], [0, 7.8462, 13, 4.3725]),
        ("rls2", {"run": 3}, np.inf, [0, 4, 7, 15], [0, 4.6667, 12.1667, 4.7157]),
        ("glr", {}, 6, [0, 5, 7, 15], [0, 5.9091, 12.8182, 4.4474]),
        ("cim", {}, 1.15, [0, 5, 7, 12, 13, 15], None),
        ("emk", {}, 1.15, [0, 5, 7, 12, 13, 15], None),
        ("lsbpt", {}, 1.15, [0, 5, 7, 12, 14, 15], None),
        ("bad", {}, 1.15, [0, 6, 7, 14, 15], None),
        ("hop-f", {"hop": 4}, 1.15, [0, 4, 7, 9, 10, 14, 15], None),
        ("hop-s", {"hop": 4}, 1.15, [0, 4, 7, 9, 10, 14, 15], None),
    ],
)
def test_reference_knots(name, options, threshold, knots, ordinates):
    line = tk.segment(B, method=tk.make_segmenter(name, **options), threshold=threshold)
    assert line.t.tolist() == knots
    assert_allclose(line.y, ordinates or np.take(B, knots), atol=1e-4)


def test_reference_counts_of_the_optimal_and_the_greedy_search():
    short = [0, 0, 1, 1, 3, 5, 5]
    assert tk.segment(short, method="cim", threshold=1.15).t.tolist() == [0, 3, 5, 6]
    assert [len(tk.segment(y, method="dp", threshold=1.15)) for y in (short, B)] == [3, 6]


@pytest.mark.parametrize(
    ("name", "wish"), [("glr", {"threshold": 16}), ("refined", {"knots": 6}), ("refined", {})]
)
def test_a_clean_polyline_is_recovered_exactly(name, wish):
    line = tk.segment(np.interp(np.arange(201), *CORNERS), method=name, **wish)
    assert_allclose([line.t, line.y], CORNERS, atol=1e-9)


@given(st.lists(st.integers(-5, 5), min_size=3, max_size=10))
def test_dp_equals_brute_force(y):
    k = np.arange(len(y))
    inner = (chosen for size in k for chosen in combinations(k[1:-1], size))
    trials = ([0, *chosen, k[-1]] for chosen in inner)
    fewest = next(c for c in trials if abs(np.interp(k, c, np.take(y, c)) - y).max() <= 1.57)
    assert len(tk.segment(y, method="dp", threshold=1.57)) == len(fewest)


@given(waveforms, st.floats(0.01, 10), st.integers(0, 99))
def test_peak_errors_keep_their_bounds(y, limit, seed):
    t = np.cumsum(np.random.default_rng(seed).uniform(0.1, 3, len(y)))
    for name, factor in [
        ("cim", 1),
        ("emk", 1),
        ("dp", 1),
        ("hop-f", 1),
        ("hop-s", 1),
        ("lsbpt", 2),
    ]:
        assert tk.segment(y, t, method=name, threshold=limit).peak_error <= factor * limit + 1e-9
    for name in NAMES:
        assert tk.segment(y, t, method=name, tolerance=limit).peak_error <= limit + 1e-9


@given(waveforms, st.integers(2, 60))
def test_every_method_gives_exactly_the_knots_asked_for(y, knots):
    knots = min(knots, len(y))
    assert {len(tk.segment(y, method=name, knots=knots)) for name in NAMES} == {knots}


@pytest.mark.parametrize("name", ["rls1", "rls2", "glr", "glr-m"])
def test_a_stream_gives_the_records_knots(name):
    y = np.cumsum(np.random.default_rng(0).normal(size=600))
    y[50:55] = np.nan
    stream, line = tk.make_segmenter(name).stream(4), tk.segment(y, method=name, threshold=4)
    knots = [knot for value in y for knot in stream.push(value)] + stream.close()
    assert_allclose(knots, np.c_[line.t, line.y])


def hinge_fit(t, y, knots):
    design = np.c_[np.ones(len(t)), np.maximum(t[:, None] - t[list(knots[:-1])], 0)]
    return design @ np.linalg.lstsq(design, y)[0]


@given(st.integers(0, 1000))
def test_refined_is_least_squares_and_no_single_move_improves_it(seed):
    rng = np.random.default_rng(seed)
    t, y = np.cumsum(rng.uniform(0.2, 2, 30)), np.cumsum(rng.normal(size=(30, 2)), axis=0)
    line = tk.segment(y, t, knots=5)
    assert_allclose(line(t), hinge_fit(t, y, line.index), atol=1e-8)
    for i, (before, after) in enumerate(zip(line.index, line.index[2:], strict=False), 1):
        for place in range(before + 1, after):
            moved = [*line.index[:i], place, *line.index[i + 1 :]]
            assert np.sqrt(np.mean((hinge_fit(t, y, moved) - y) ** 2)) >= line.rms_error - 1e-9


def test_description_length_nearly_always_finds_the_true_count_in_any_units():
    counts = []
    for seed in range(40):
        y = np.interp(np.arange(201), *CORNERS) + np.random.default_rng(seed).normal(size=201)
        line = tk.segment(y)
        assert_allclose(tk.segment(5e6 + 1000 * y, 1.7e9 + np.arange(201)).index, line.index)
        counts.append(len(line))
    assert counts.count(6) >= 36


def test_a_path_that_doubles_back_gets_knots_in_time():
    x = np.interp(np.arange(101), [0, 60, 100], [0, 60, 20])
    assert tk.segment(np.c_[x, 2 * x], tolerance=0.1).t.tolist() == [0, 60, 100]


def test_equal_times_are_averaged_and_still_within_tolerance():
    y, t = [0, 1, 2, 3, 9, 1], [0, 1, 1, 2, 3, 4]
    assert tk.segment(y, t, tolerance=0.6).peak_error <= 0.6
    with pytest.raises(tk.TrackkitError, match="equal times"):
        tk.segment(y, t, tolerance=0.1)


def test_a_segmenter_that_returns_nonsense_is_named():
    class Backwards(tk.Segmenter):
        def split(self, t, y, threshold):
            return tk.Knots(np.array([len(t) - 1, 0]), y[:2])

    with pytest.raises(
        tk.PluginError, match="segmenter 'Backwards' returned knots that do not rise"
    ):
        tk.segment(B, method=Backwards(), knots=4)


def test_the_command_writes_knots_and_compares_methods(cli):
    np.savetxt("wave.csv", np.interp(np.arange(201), *CORNERS) + np.sin(np.arange(201)))
    found = cli(
        "segment",
        "wave.csv",
        "--knots",
        6,
        "--compare",
        "--out",
        "k.csv",
        "--plot",
        "k.svg",
        "--json",
    ).json
    assert_allclose(pl.read_csv("k.csv")["time"], CORNERS[0], atol=1)
    assert {row["method"]: row["knots"] for row in found["compare"]} == dict.fromkeys(NAMES, 6)
    assert found["compare"][0]["method"] == "refined"
    assert all(a["rms_error"] <= b["rms_error"] for a, b in pairwise(found["compare"]))
    assert "<svg" in Path("k.svg").read_text()
    assert cli("segment", "wave.csv", "--knots", 6, "--tolerance", 1).refused("only one of")


def test_only_the_slow_hop_merges_by_the_actual_error():
    y = 0.6 * (np.arange(41) % 2)  # Each hop's bound is 0.6, and so is the error of the whole.
    y[4:40:8] = 0.3
    slow, fast = (
        tk.segment(y, method=tk.make_segmenter(name, hop=4), threshold=0.7)
        for name in ("hop-s", "hop-f")
    )
    assert slow.t.tolist() == [0, 40]
    assert len(fast) > 2


def test_glr_m_lowers_its_threshold_by_kappa_on_a_steep_slope():
    y = 10 * np.arange(300) + np.cumsum(np.random.default_rng(0).normal(size=300))
    ours = tk.segment(y, method=tk.make_segmenter("glr-m", kappa=0.25), threshold=40)
    assert ours.t.tolist() == tk.segment(y, method="glr", threshold=10).t.tolist()


def test_glr_m_is_rls2_in_a_quiet_stretch():
    k = np.arange(400)
    y = 1e-5 * k**2 + 2.0 * (k == 250)
    ours = tk.segment(y, method=tk.make_segmenter("glr-m", run=100), threshold=20)
    rls2 = tk.segment(y, method=tk.make_segmenter("rls2", run=100), threshold=2**0.5)
    assert ours.t[:3].tolist() == rls2.t[:3].tolist()
    assert len(ours) > len(tk.segment(y, method="glr", threshold=20)) == 2


@given(st.sampled_from([2.0**-10, 1.0, 2.0**10]))
def test_bad_to_a_count_does_not_depend_on_the_units(scale):
    y = np.cumsum(np.random.default_rng(0).standard_t(2, 500))
    ours, peer = (tk.segment(scale * y, method=name, knots=70) for name in ("bad", "cim"))
    assert ours.t.tolist() == tk.segment(y, method="bad", knots=70).t.tolist()
    assert ours.rms_error < 1.5 * peer.rms_error


def test_a_comparisons_plot_has_each_methods_curve(cli):
    np.savetxt("y.csv", np.cumsum(np.random.default_rng(0).normal(size=200)))
    found = cli("segment", "y.csv", "--knots", 20, "--compare", "--plot", "p.png", "--json").json
    assert set(found["curves"]) == set(NAMES)
    knots, errors = zip(
        *((r["knots"], r["rms_error"]) for r in found["curves"]["refined"]), strict=False
    )
    assert (knots[0], knots[-1]) == (5, 80)
    assert list(errors) == sorted(errors, reverse=True)
