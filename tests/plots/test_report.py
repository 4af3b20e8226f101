"""The report in a real browser."""

import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from matplotlib.image import imsave
from playwright.sync_api import sync_playwright
from plots import journeys
from plots.browsing import MODEL, Report
from plots.journeys import GAP, STOP, on_map

import trackkit as tk

HOSTILE = '</script><img src=x onerror="window.hacked=1">$$x$$'
BROWSERS = "chromium", "chromium-browser", "chrome", "google-chrome"


@pytest.fixture(scope="module")
def browser():
    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        give_up = pytest.fail if os.environ.get("TRACKKIT_NEEDS_BROWSER") else pytest.skip
        give_up("there is no Chromium")
    with sync_playwright() as playwright:
        # No name resolves, so not even the browser's own requests can leave.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=program, args=offline)


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of some estimates. It must raise no error, and ask for nothing but tiles.

    Those are answered here, with `tile`.
    """
    faults, contexts = [], []

    def run(estimates, phone=False, tile=None, **options):
        def answer(route):
            (requests if tile else faults).append(route.request.url)
            if tile:
                route.fulfill(body=tile, headers={"Access-Control-Allow-Origin": "*"})
            else:
                route.abort()

        path, requests = tmp_path / f"{len(contexts)}.html", []
        estimates.report(path, **options)
        size = {"width": 390, "height": 700} if phone else {"width": 1400, "height": 800}
        contexts.append(browser.new_context(viewport=size, has_touch=phone, is_mobile=phone))
        contexts[-1].route(lambda url: not url.startswith(("file:", "blob:", "data:")), answer)
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        (report := Report(page, requests)).settle()
        return report

    yield run
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture(scope="module")
def bus():
    return tk.read(journeys.bus()).smooth()


@pytest.fixture(scope="module")
def fleet():
    """The second target is far away, and later."""
    first = journeys.bus()
    second = first.head(150).with_columns(pl.col("longitude") + 0.1, pl.col("time") + 5000)
    both = first.with_columns(id=pl.lit("a")), second.with_columns(id=pl.lit(HOSTILE))
    return tk.read(pl.concat(both)).smooth()


def at(estimates, time):
    return estimates.to_frame().filter(time=time).row(0, named=True)


def value(tooltip, label):
    return float(re.search(rf"^{re.escape(label)}: (\S+)$", tooltip, re.MULTILINE)[1])


def joined(lines):
    return np.concatenate(lines["xs"]), np.concatenate(lines["ys"])


def test_a_fleet_opens_on_all_and_each_target_is_framed_even_after_a_zoom(show, fleet):
    report = show(fleet)
    lines = report.layer("path lines")
    assert len(set(lines["colour"])) == 2
    assert report.sees("path", *joined(lines))
    assert set(report.layer("path labels")["text"]) == {"a", HOSTILE[:24]}

    report.page.mouse.click(*report.pixel("path", *on_map(at(fleet, 50))))
    report.settle()
    assert report.column("targets", "id", ".picked") == ["a"]
    report.drag_over(100, 150)
    report.click(report.page.locator(".bk-tool-icon-zoom-in"))
    report.page.select_option("#target", "1")
    report.settle()
    for figure in ("path", "curve 0"):
        xs, ys = joined(report.layer(f"{figure} lines"))
        assert xs.min() >= 5000
        assert report.sees(figure, xs, ys)
    assert report.column("targets", "id", ".picked") == [HOSTILE]
    assert HOSTILE in report.hover("curve 0", 5050, 10)
    assert report.rows("legs").count() == len(fleet.legs().filter(id=HOSTILE))

    report.click(report.rows("targets").first)
    assert report.view("curve 0")[0] == pytest.approx([0, 599], abs=10)
    assert report.page.evaluate("window.hacked") is None


def test_a_span_of_time_is_marked_on_the_path_and_in_the_tables(show, bus):
    report = show(bus)
    assert report.layer("path within")["xs"] == []
    report.drag_over(280, 350)
    xs, ys = joined(report.layer("path within"))
    assert [xs[0], ys[0]] == pytest.approx(on_map(at(bus, 280)), abs=15)
    assert [xs[-1], ys[-1]] == pytest.approx(on_map(at(bus, 350)), abs=15)
    assert report.column("legs", "kind", ".within") == ["straight", "turn", "straight"]
    onsets = bus.events().filter(pl.col("onset").is_between(280, 350))["onset"].to_list()
    assert onsets
    assert list(map(float, report.column("detections", "onset", ".within"))) == onsets

    report.click(report.page.get_by_text("Show the whole"))
    assert report.rows("legs", ".within").count() == 0
    assert report.layer("path within")["xs"] == []


def test_what_is_picked_is_brought_into_view(show, bus):
    report = show(bus)
    report.drag_over(20, 60)
    report.click(report.rows("legs").filter(has_text="left"))
    start, end = report.view("curve 0")[0]
    assert 270 < start < 300 < 320 < end < 350
    assert report.sees("path", *joined(report.layer("path picked")))
    assert np.ptp(report.view("path")[0]) < 500

    report.click(report.rows("detections").first)
    onset = bus.events()["onset"][0]
    assert report.layer("curve 0 picked")["start"] == [onset]
    assert report.sees("curve 0", [onset], [at(bus, onset)["speed"]])
    assert report.sees("path", *on_map(at(bus, onset))[:, None])

    report.click(report.page.get_by_text("Show the whole"))
    report.page.mouse.click(*report.pixel("path", *on_map(at(bus, 550))))
    assert report.column("legs", "start", ".picked") == [str(GAP[1])]


def test_tables_sort_by_value_and_their_rows_stay_linked(show, bus):
    report, legs = show(bus), bus.legs()
    for descending in (False, True):
        report.click(report.page.locator("#legs th", has_text="distance"))
        wanted = legs.sort("distance", descending=descending)["description"].to_list()
        assert report.column("legs", "description") == wanted
    report.click(report.rows("legs").last)
    assert report.layer("curve 0 picked") == {"start": [STOP[0]], "end": [STOP[1]]}


def test_hover_tells_of_the_sample_under_the_pointer(show, bus):
    report = show(bus)
    for time in (150, 196, 550):  # At 196 s the bus is braking, and its samples crowd together.
        row = at(bus, time)
        for tooltip in (
            report.hover("path", *on_map(row)),
            report.hover("curve 0", time, row["speed"]),
        ):
            assert value(tooltip, "time") == time
            assert value(tooltip, "speed (m/s)") == pytest.approx(row["speed"], rel=0.01)
    for time, words in ((230, "stopped for 1 min"), (450, "no fixes for 1 min 40 s")):
        tooltip = report.hover("curve 0", time, 1)
        assert words in tooltip
        assert "speed" not in tooltip
    tooltip = report.hover("curve 0", 100, 10)
    assert "outlier" in tooltip
    assert "NaN" not in tooltip
    assert "off its fix" not in tooltip


def test_alarms_and_fixes_show_from_the_start_and_share_one_tooltip(show):
    tracked = tk.read(journeys.bus()).track()
    report, events = show(tracked), tracked.events()
    assert report.shows("path detections")
    assert report.layer("curve 0 detections")["x"] == events["onset"].to_list()
    event = events.filter(pl.col("description").str.contains("left")).row(0, named=True)
    tooltip = report.hover("path", *on_map(event))
    assert f"{event['description']}; alarm at {event['alarm']:g}" in tooltip
    assert "speed (m/s)" in tooltip

    order = report.page.evaluate(f"{MODEL}('path').renderers.map(own => own.name)")
    assert order.index("path fixes") > order.index("path lines")
    assert len(report.layer("path fixes")["x"]) == (~tracked.results[0].outlier).sum()
    assert report.shows("path fixes")
    report.click(report.page.get_by_label("fixes"))
    assert not report.shows("path fixes")


def test_the_speed_is_zero_in_a_stop_absent_in_a_gap_and_else_as_written(show, bus):
    lines = show(bus).layer("curve 0 lines")
    pieces = list(zip(lines["xs"], lines["ys"], strict=True))

    def drawn(time):
        return [np.interp(time, t, speed) for t, speed in pieces if t[0] <= time < t[-1]]

    assert at(bus, STOP[1])["speed"] > 1  # So a line from fix to fix would show it moving.
    assert [drawn(time) for time in (201, 230, 259)] == [[0]] * 3
    assert [drawn(time) for time in (401, 450, 499)] == [[]] * 3
    for time in (50, 195, 310, 550):
        assert drawn(time) == pytest.approx([at(bus, time)["speed"]])


def test_the_wheel_scrolls_the_page_and_with_ctrl_it_zooms(show, bus):
    report = show(bus)
    mouse, keyboard = report.page.mouse, report.page.keyboard
    for figure in ("path", "curve 0"):
        before = report.view(figure)
        mouse.move(*report.pixel(figure, *np.mean(before, axis=1)))
        keyboard.down("Control")
        mouse.wheel(0, -200)
        keyboard.up("Control")
        report.settle()
        assert np.ptp((zoomed := report.view(figure))[0]) < 0.9 * np.ptp(before[0])
        top = report.page.evaluate("scrollY")
        mouse.wheel(0, 40)
        report.page.wait_for_function(f"() => scrollY >= {top + 39}")
        assert report.view(figure) == zoomed


def test_on_a_phone_nothing_is_cut_off_and_a_swipe_scrolls(show, fleet):
    report = show(fleet, phone=True)
    report.page.select_option("#target", "0")
    report.settle()
    edges = "parts => parts.map(own => own.getBoundingClientRect().right)"
    assert max(report.page.locator("td, th, select, figure").evaluate_all(edges)) <= 390
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 390

    report.page.touchscreen.tap(*report.pixel("curve 0", 120, 10))
    assert value(report.page.locator("#tooltip").inner_text(), "time") == pytest.approx(120, abs=4)
    x, y = report.pixel("path", *np.mean(before := report.view("path"), axis=1))
    report.touch([(x - 20, y), (x - 90, y)], [(x + 20, y), (x + 90, y)])
    assert np.ptp(report.view("path")[0]) < 0.9 * np.ptp(before[0])
    report.touch([report.pixel("curve 0", time, 5) for time in (100, 400)])
    assert report.view("curve 0")[0] == pytest.approx([100, 400], abs=60)

    for figure in ("path", "curve 0"):
        x, y = report.pixel(figure, *np.mean(before := report.view(figure), axis=1))
        top = report.page.evaluate("scrollY")
        report.touch([(x, y), (x + 4, y - 120)])
        report.page.wait_for_function(f"() => scrollY > {top + 50}")
        assert report.view(figure) == before

    report.rows("legs").last.tap()
    report.settle()
    assert -1 <= report.page.locator("#path").bounding_box()["y"] < 300


def test_sensors_are_listed_named_and_all_in_view(show):
    truth, rng = journeys.lift(), np.random.default_rng(2)
    places = pl.DataFrame(
        [(name, *place) for name, place in journeys.SENSORS.items()],
        schema=["sensor", "x", "y", "z"],
        orient="row",
    )
    readings = pl.concat(
        truth.select("time", sensor=pl.lit(name)).with_columns(
            range=np.linalg.norm(truth[:, 1:].to_numpy() - place, axis=1) + rng.normal(0, 0.1, 120)
        )
        for name, place in journeys.SENSORS.items()
    )
    report = show(tk.read(readings, sensors=places).smooth())
    assert sorted(report.column("sensors", "sensor")) == sorted(journeys.SENSORS)
    assert report.column("sensors", "count") == ["120"] * 4
    assert sorted(report.layer("path labels")["text"]) == sorted(journeys.SENSORS)
    assert report.sees("path", places["x"], places["y"])
    report.click(report.rows("sensors").filter(has_text="far"))
    assert report.layer("path spot")["x"] == [-4000]


def test_an_altitude_has_its_curve_and_its_unit(show):
    flight = tk.read(journeys.helicopter("altitude_ft", 0.3048), altitude=True).smooth()
    report = show(flight)
    assert report.page.locator("#curves figcaption").nth(1).inner_text() == "altitude (ft)"
    tooltip = report.hover("curve 1", 60, 240 / 0.3048)
    assert value(tooltip, "altitude (ft)") == pytest.approx(240 / 0.3048, abs=2)
    assert value(tooltip, "ground speed (m/s)") == pytest.approx(3, abs=0.1)
    assert value(tooltip, "with the climb (m/s)") == pytest.approx(5, abs=0.1)


def test_clutter_lies_under_the_tracks_and_follows_the_time(show):
    rng, t = np.random.default_rng(3), np.arange(60.0)
    target = np.c_[t, 10 * t, 500 + 0 * t] + np.c_[0 * t, rng.normal(0, 1, (60, 2))]
    clutter = np.c_[t, rng.uniform(0, 5000, (60, 2))]
    plots = pl.DataFrame(np.r_[target, clutter], schema=["time", "x", "y"], orient="row")
    report = show(tk.read(plots.sort("time")).associate().smooth())
    assert sorted(report.layer("path clutter")["x"]) == pytest.approx(sorted(clutter[:, 1]))
    report.drag_over(9.5, 19.5)
    assert sorted(report.layer("path clutter")["x"]) == pytest.approx(sorted(clutter[10:20, 1]))


def test_a_change_or_an_outlier_is_marked_only_on_its_own_channel(show):
    z = np.random.default_rng(4).normal(0, 1, (200, 14))
    z[120:, 8] += 12
    z[50, 7] += 60
    names = [HOSTILE, *(f"gauge {j}" for j in range(1, 14))]
    report = show(tk.read(pl.DataFrame(z, schema=names, orient="row")).smooth())
    assert report.page.locator("figcaption").all_inner_texts() == names[:6]
    report.click(report.rows("detections").filter(has_text="gauge 8"))
    assert report.page.locator("figcaption").all_inner_texts() == names[6:12]
    for layer, slot, time in (("detections", 2, 120), ("outliers", 1, 50)):
        marked = [k for k in range(6) if time in report.layer(f"curve {k} {layer}")["x"]]
        assert marked == [slot]
    report.page.select_option("#channels", "12")
    assert report.page.locator("figcaption:visible").all_inner_texts() == names[12:]
    assert report.page.evaluate("window.hacked") is None


@pytest.mark.parametrize(
    ("choice", "host", "credit"),
    [(True, "tile.opentopomap.org", "OpenTopoMap"), ("Esri.WorldImagery", "arcgisonline", "Esri")],
)
def test_a_street_map_comes_from_its_provider_with_its_credit(show, bus, choice, host, credit):
    imsave(tile := io.BytesIO(), np.ones((256, 256, 3)), format="png")
    report = show(bus, tile=tile.getvalue(), street_map=choice)
    assert report.page.locator("#path figcaption", has_text=credit).is_visible()
    report.click(report.rows("legs").filter(has_text="left"))
    assert report.sees("path", *joined(report.layer("path picked")))
    assert report.requests
    assert all(host in url and "{" not in url for url in report.requests)


def test_only_a_street_map_is_allowed_a_network(cli):
    journeys.bus().write_csv("f.csv")
    for flags, origin in (
        ([], ""),
        (["--street-map"], "https://a.tile.opentopomap.org"),
        (["--tiles", "thunderforest.landscape:my key"], "https://api.thunderforest.com"),
    ):
        assert cli("smooth", "f.csv", "--report", "r.html", *flags).status == 0
        page = Path("r.html").read_text("utf-8")
        assert f"default-src 'none'; img-src data: blob: {origin};" in page
    assert "apikey=my%20key" in page
    assert cli("smooth", "f.csv", "--street-map").refused("--report")
    assert cli("smooth", "f.csv", "--tiles", "OpenTopoMap").refused("--tiles needs --report")
    for name, advice in (("Esri.WorldImagry", "Esri.WorldImagery"), ("Jawg.Streets", ":KEY")):
        assert cli("smooth", "f.csv", "--report", "r.html", "--tiles", name).refused(advice)


def test_a_skipped_track_is_named(cli):
    drive = journeys.bus()
    lost = drive.head(20).with_columns(latitude=None, longitude=None, id=pl.lit("the lost one"))
    pl.concat([drive.with_columns(id=pl.lit("a")), lost]).write_csv("f.csv")
    assert cli("smooth", "f.csv", "--report", "r.html").status == 0
    assert "the lost one" in Path("r.html").read_text("utf-8").split("Skipped tracks")[1]
