"""From a file of unlabelled detections to tracks."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from crowds import crowd, identified, seen
from hypothesis import given, settings
from hypothesis import strategies as st

import trackkit as tk
from trackkit.testing import AssociatorConformance

TABLE = crowd()


def ids_of(detections, **options):
    return tk.read(detections, **options).associate().labels()["id"]


def as_radar(table, seed=0):
    rng, x, y = np.random.default_rng(seed), table["x"].to_numpy(), table["y"].to_numpy()
    bearing = rng.normal(np.degrees(np.arctan2(x, y)), 0.2) % 360
    return table.select("time", range=rng.normal(np.hypot(x, y), 1), bearing=bearing)


class TestLikeliest(AssociatorConformance):
    name = "likeliest"


class TestNearestNeighbour(AssociatorConformance):
    name = "gnn"


@settings(max_examples=6)
@given(st.integers(0, 1000), st.floats(-3, 3), st.floats(-2, 2), st.sampled_from([2, 3]))
def test_targets_are_found_in_any_units(seed, length, time, axes):
    table = crowd(seed=seed, axes=axes, scans=40)
    scaled = seen(table).select(pl.col("time") * 10**time, pl.exclude("time") * 10**length)
    assert identified(table, ids_of(scaled)) > 0.97


def test_the_scene_is_fitted_and_printed(cli):
    seen(crowd(30, clutter=12, detected=0.8, sigma=2.0)).write_csv("d.csv")
    found = cli("associate", "d.csv", "--json").json["association"]
    assert found["tracks"] == 30
    assert found["sigma"] == pytest.approx([2, 2], rel=0.15)
    assert found["detection_probability"] == pytest.approx(0.8, abs=0.04)
    assert found["clutter"] == pytest.approx(12, rel=0.1)
    assert found["speed"] == pytest.approx(8.2, rel=0.3)
    assert f"probability {found['detection_probability']:.2f}" in cli("associate", "d.csv").out


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sigma", 3),
        ("q", 2),
        ("speed", 20),
        ("detection_probability", 0.5),
        ("clutter", 9),
        ("births", 1),
    ],
)
def test_a_flag_holds_each_parameter(name, value):
    model = tk.read(seen(TABLE)).associate(**{name: value})._association.figures
    assert np.mean(getattr(model, name)) == pytest.approx(value)


def test_much_clutter_that_is_held_makes_tracks_less_sure():
    recording = tk.read(seen(crowd(20, scans=5)))
    usual, wary = (recording.associate(clutter=c).labels()["track_probability"] for c in (5, 100))
    assert wary.fill_null(0).mean() < usual.fill_null(0).mean()


def test_the_output_is_the_input_with_an_id(cli):
    table = TABLE.sample(fraction=1, shuffle=True, seed=0)
    given = seen(table).with_columns(id=pl.lit("=old"), note=pl.lit("007"))
    given.with_columns(x=pl.when(pl.int_range(pl.len()) > 0).then("x")).write_csv("d.csv")
    assert "1 row with no position" in cli("associate", "d.csv", "--out", "o.csv").err
    out = pl.read_csv("o.csv", schema_overrides={"note": pl.String})
    assert out.columns[:6] == ["time", "x", "y", "input_id", "note", "id"]
    assert (out["input_id"][0], out["note"][0], out["id"][0]) == ("'=old", "007", None)
    assert out["y"].equals(given["y"])
    assert identified(table, out["id"]) > 0.99


@pytest.mark.parametrize("command", ["smooth", "track"])
def test_each_track_is_estimated_as_any_other(cli, command):
    exact, table = crowd(sigma=0.0), crowd(sigma=3.0)
    seen(table).write_csv("d.csv")
    outputs = "--out", "o.csv", "--legs", "l.csv", "--plot", "p.png", "--report", "r.html"
    assert "12 tracks in" in cli(command, "d.csv", "--associate", *outputs).out
    out = pl.read_csv("o.csv").cast({"time": float})
    pairs = out.join(exact.filter(pl.col("target") >= 0), on="time", suffix="_true")
    off = np.hypot(pairs["x"] - pairs["x_true"], pairs["y"] - pairs["y_true"])
    nearest = pairs.with_columns(off=off).group_by("id", "time").agg(pl.col("off").min())["off"]
    assert nearest.median() < (2.0 if command == "smooth" else 3.0)  # The detections have 3.5.
    assert out["track_probability"].min() > 0.99
    assert pl.read_csv("l.csv")["id"].n_unique() == 12


def test_short_tracks_share_the_sensors_noise():
    found = tk.read(seen(crowd(60, scans=6, sigma=1.0, side=2000))).associate().smooth()
    assert len({float(result.model.sigma[0]) for result in found.results}) == 1
    assert found.results[0].model.sigma[0] == pytest.approx(1, rel=0.25)


def test_on_the_globe_with_dates_across_the_antimeridian():
    latitude, longitude, _ = pymap3d.enu2geodetic(
        *(20 * TABLE["x", "y"].to_numpy().T), 0, 60, 179.9, 0
    )
    time = np.datetime64("2024-05-01", "ms") + (4000 * TABLE["time"].to_numpy()).astype("m8[ms]")
    recording = tk.read(pl.DataFrame({"time": time, "lat": latitude, "lon": longitude})).associate()
    assert identified(TABLE, recording.labels()["id"]) > 0.99
    assert np.ptp(recording.track().plot().axes[0].get_xlim()) < 2


@pytest.mark.parametrize("more", [(), ("range_rate",), ("elevation",), ("altitude",)])
def test_a_radars_plots(more):
    table = crowd(sigma=0.0, scans=40, axes=3).with_columns(pl.col("z") / 20 + 50)
    slope = np.degrees(np.arctan2(table["z"], np.hypot(table["x"], table["y"])))
    others = {"range_rate": table["rate"], "elevation": slope, "altitude": table["z"]}
    noise = np.random.default_rng(1).normal(0, 0.2, len(table))
    plots = as_radar(table).with_columns((others[name] + noise).alias(name) for name in more)
    recording = tk.read(plots).associate()
    assert identified(table, recording.labels()["id"]) > 0.95
    assert recording._association.figures.angle_sigma == pytest.approx(0.2, rel=0.35)
    assert recording.track().to_frame()["id"].n_unique() == len(recording.tracks)


def test_a_turning_antenna_whose_plots_have_their_own_times():
    table = crowd(sigma=0.0, clutter=30, side=600).with_columns(pl.col("x", "y") + 500)
    ring = np.random.default_rng(0).uniform(0, 360, len(table))
    plots = as_radar(table).with_columns(
        bearing=pl.when(table["target"] < 0).then(ring).otherwise("bearing")
    )
    plots = plots.with_columns(time=5 * (pl.col("time") + pl.col("bearing") / 360))
    recording = tk.read(plots).associate()
    assert recording._association.figures.revisit == pytest.approx(5, rel=0.01)
    assert identified(table, recording.labels()["id"]) > 0.97


def test_two_sensors_give_one_track_of_each_target():
    exact = crowd(sigma=0.0, clutter=0)
    noise = np.random.default_rng(0).normal(size=(2, 2, len(exact)))
    both = pl.concat(
        exact.with_columns(pl.col("x") + size * dx, pl.col("y") + size * dy, sensor=pl.lit(name))
        for name, size, (dx, dy) in zip("ab", (1, 3), noise, strict=True)
    )
    assert identified(both, ids_of(seen(both))) > 0.99


def test_a_box_tells_apart_two_that_walk_together_and_part():
    t, rng = np.arange(80.0), np.random.default_rng(0)
    apart = np.maximum(abs(t - 40) - 10, 0)
    walkers = [
        pl.DataFrame(
            {
                "frame": t,
                "u": 2 * t,
                "v": side * apart,
                "width": 0 * t + size,
                "height": 0 * t + 2 * size,
                "score": 0.9,
                "target": k,
            }
        )
        for k, (side, size) in enumerate([(1, 20), (-1, 30)])
    ]
    table = pl.concat(walkers).sort("frame")
    table = table.with_columns(
        pl.col(n) + rng.normal(0, 0.5, 160) for n in ("u", "v", "width", "height")
    )
    recording = tk.read(table.drop("target")).associate()
    assert recording.columns == ("u", "v")
    assert identified(table, recording.labels()["id"]) > 0.99
    bare = tk.read(table["frame", "u", "v"]).associate().labels()
    assert bare["doubtful_link"].filter(abs(table["frame"] - 40) < 12).any()
    assert not bare["doubtful_link"].filter(abs(table["frame"] - 40) > 20).any()


def test_brief_chains_with_the_scores_of_clutter_are_clutter():
    rng, ghosts = np.random.default_rng(0), crowd(40, scans=5, clutter=0, seed=1)
    ghosts = ghosts.with_columns(pl.col("time") + pl.col("target"), target=pl.lit(-1, pl.Int64))
    table = pl.concat([TABLE, ghosts])
    table = table.with_columns(score=rng.normal(np.where(table["target"] < 0, -30, 20), 8))
    assert identified(table, ids_of(seen(table))) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_hard_turn_breaks_no_track_and_is_detected(seed):
    k, calm = np.arange(80), crowd(6, scans=80, clutter=10, turning=0.005, sigma=0.5, seed=seed)
    path = np.cumsum(9 * np.exp(0.9j * np.clip(k - 39, 0, 3))) + 200 + 300j
    x, y = np.random.default_rng(seed).normal([path.real, path.imag], 0.5)
    recording = tk.read(
        pl.concat([seen(calm), pl.DataFrame({"time": 1.0 * k, "x": x, "y": y})])
    ).associate()
    (jet,) = recording.labels()["id"][-80:].drop_nulls().unique()
    assert recording.track().events().filter(pl.col("alarm").is_between(40, 46), id=jet).height


@pytest.mark.parametrize(
    "command", ["associate", "smooth --associate", "track --associate --follow"]
)
@pytest.mark.parametrize("clutter", [1, 30])
def test_pure_clutter_gives_no_tracks_and_a_message(cli, command, clutter):
    seen(crowd(0, clutter=clutter)).write_csv("d.csv")
    outcome = cli(*command.split(), "d.csv", "--out", "o.csv")
    assert outcome.status == 0
    assert "no targets were found" in outcome.err
    assert "follow" in command or not pl.read_csv("o.csv")["id"].count()


def test_a_long_file_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr("trackkit._recordings.origin._MOST_KEPT", 10)
    seen(TABLE).write_csv(tmp_path / "d.csv")
    assert ids_of(tmp_path / "d.csv").equals(ids_of(seen(TABLE)))


def test_a_window_and_ids_choose_among_the_tracks(cli):
    seen(TABLE).write_csv("d.csv")
    cli("track", "d.csv", "--associate", "--start", 20, "--ids", "2,3", "--out", "o.csv")
    out = pl.read_csv("o.csv")
    assert (set(out["id"]), out["time"].min()) == ({2, 3}, 20)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x,y\n1,2\n3,1\n0,0\n", "associate", "times or frames"),
        ("time,depth\n1,2\n2,3\n", "associate", "two or three axes"),
        ("time,x,y\n1,2,3\n", "associate --detection-probability 2", "at most 1"),
        ("time,x,y\n1,2,3\n", "associate --associator gmm", "choose from gnn"),
        ("time,x,y\n1,2,3\n", "smooth --clutter 2", "--clutter needs --associate"),
        ("time,x,y\n1,2,3\n", "track --associate --delay 1", "--delay is for --follow"),
        ("time,x,y\n1,2,3\n", "smooth --out o.txt", "width and height"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, tmp_path, text, flags, message):
    (tmp_path / "d.csv").write_text(text)
    assert cli(*flags.split(), "d.csv").refused(message)


@pytest.mark.parametrize("answer", [lambda s: s.t, lambda s: [1, 2], lambda s: 1 / 0])
def test_a_plugin_that_breaks_its_contract_is_named(answer):
    class Mine(tk.Associator):
        def associate(self, scene):
            return answer(scene)

    with pytest.raises(tk.PluginError, match="associator 'Mine'"):
        tk.read(seen(TABLE)).associate(method=Mine())


def test_motchallenge_is_read_and_written_as_motmetrics_has_it(cli):
    motmetrics = pytest.importorskip("motmetrics")
    boxes = TABLE.select(
        pl.col("time").cast(int) + 1, pl.lit(-1), pl.col("x") - 10, pl.col("y") - 25
    )
    boxes.with_columns(w=20.0, h=50.0, s=0.9, a=-1, b=-1, c=-1).write_csv(
        "det.txt", include_header=False
    )
    assert cli("associate", "det.txt", "--out", "ids.txt").status == 0
    assert cli("smooth", "det.txt", "--associate", "--out", "smooth.txt").status == 0
    raw, smooth = (motmetrics.io.loadtxt(f"{name}.txt").sort_index() for name in ("ids", "smooth"))
    assert raw.index.equals(smooth.index)
    assert set(raw["Width"]) == set(smooth["Width"]) == {20}
    assert 0.1 < (raw["X"] - smooth["X"]).std() < 1.2
    again = tk.read("ids.txt")  # motmetrics counts pixels from 0, and the format from 1.
    assert again.tracks[0].z[:, 0] == pytest.approx(raw.xs(1, level="Id")["X"] + 1 + 10)
    assert len(again.tracks) == 12


@pytest.mark.parametrize("line", ["1,2,3,4,5,6,7", "1,2,3.5,4,5,6,7,8,9,10", "0.5,-1,3,4,5,6,7"])
def test_other_tables_of_numbers_are_no_boxes(read, line):
    assert "x" not in read(f"{line}\n" * 3, time="none").columns


def test_real_aircraft(data):
    folder = data / "detections" / "air_england"
    detections, truth = (pl.read_csv(folder / f"{name}.csv") for name in ("detections", "truth"))
    truth = truth.unique(detections.columns).select(
        *detections.columns, target=pl.col("id").rank("dense") - 1
    )
    table = detections.join(truth, on=detections.columns, how="left", maintain_order="left")
    assert (
        identified(table.with_columns(pl.col("target").cast(int).fill_null(-1)), ids_of(detections))
        > 0.95
    )
