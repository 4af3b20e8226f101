"""The report in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import trackkit as tk
from trackkit import evaluation

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
HOSTILE = '</script><img src=x onerror="window.hacked=1">$$x$$'
MODEL = "Bokeh.documents[0].get_model_by_name('{}')"


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("there is no Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of some estimates. It must raise no error, and ask for nothing."""
    faults = []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def run(estimates, width=1200):
        estimates.report(tmp_path / "page.html")
        page = browser.new_page(viewport={"width": width, "height": 1500})
        page.route(lambda url: not url.startswith(("file:", "blob:", "data:")), refuse)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        return page

    yield run
    assert faults == []


@pytest.fixture(scope="module")
def drive():
    run = evaluation.simulate(evaluation.load_scenario("city-drive"))
    z = run.truth + np.random.default_rng(0).normal(0, 1, run.truth.shape)
    return pl.DataFrame({"time": run.t, "latitude": 47 + z[:, 1] / 111e3, "lon": z[:, 0] / 76e3})


def point_on_the_path(page, sample):
    return page.evaluate(
        f"""k => {{
            const view = Bokeh.index.find_one({MODEL.format("path")});
            const data = {MODEL.format("samples")}.data, box = view.el.getBoundingClientRect();
            return [box.x + view.frame.x_scale.compute(data.x[k]),
                    box.y + view.frame.y_scale.compute(data.y[k])];
        }}""",
        sample,
    )


def wait_until(page, name, condition):
    page.wait_for_function(f"() => {MODEL.format(name)}.{condition}", timeout=10_000)


def test_it_can_be_hovered_picked_and_zoomed(show, drive):
    estimates = tk.read(drive).smooth()
    page, legs = show(estimates), estimates.legs().with_row_index()
    page.mouse.move(*point_on_the_path(page, 200))
    page.get_by_text("uncertainty (m):").wait_for(timeout=10_000)

    page.mouse.click(*point_on_the_path(page, 200))
    leg = legs.filter(pl.col("start") < 200, pl.col("end") > 200).row(0, named=True)
    wait_until(page, "legs", f"selected.indices.join() == '{leg['index']}'")
    page.locator(".slick-cell.selected", has_text=leg["description"]).wait_for(timeout=10_000)
    page.get_by_text(legs["description"][1]).click()
    wait_until(page, "legs", "selected.indices.join() == '1'")

    start = page.evaluate(MODEL.format("path") + ".x_range.start")
    page.mouse.move(*point_on_the_path(page, 200))
    page.mouse.wheel(0, -400)
    wait_until(page, "path", f"x_range.start > {start + 10}")

    page.locator(".bk-Legend").get_by_text("fixes").click()
    wait_until(page, "path fixes", "visible")


def test_a_fleet_offers_its_targets_and_their_names_stay_text(show, drive):
    other = drive.head(150).with_columns(pl.col("lon") + 1, id=pl.lit(HOSTILE))
    page = show(tk.read(pl.concat([drive.with_columns(id=pl.lit("a")), other])).smooth())
    assert page.get_by_text(HOSTILE, exact=True).count()
    page.locator("select").select_option(index=1)
    wait_until(page, "path", "x_range.start > 100e3")
    assert page.evaluate("window.hacked") is None


@pytest.mark.parametrize("width", [1200, 380])
def test_it_fits_a_window_and_a_phone(show, drive, width):
    channel = pl.DataFrame({HOSTILE: np.arange(100) // 50 + np.sin(np.arange(100) ** 2) / 9})
    for estimates in (tk.read(drive).track(), tk.read(channel).smooth()):
        page = show(estimates, width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("window.hacked") is None


def test_only_a_street_map_is_allowed_a_network(cli, drive):
    drive.write_csv("f.csv")
    for flags in ([], ["--street-map"]):
        assert cli("smooth", "f.csv", "--report", "r.html", *flags).status == 0
        policy = Path("r.html").read_text("utf-8").split("<title>")[0]
        assert "default-src 'none'" in policy
        assert ("openstreetmap" in policy) == bool(flags)
    assert cli("smooth", "f.csv", "--street-map").refused("--report")


def test_a_skipped_track_is_named(cli, drive):
    lost = drive.head(20).with_columns(latitude=None, lon=None, id=pl.lit("the lost one"))
    pl.concat([drive.with_columns(id=pl.lit("a")), lost]).write_csv("f.csv")
    assert cli("smooth", "f.csv", "--report", "r.html").status == 0
    assert "the lost one" in Path("r.html").read_text("utf-8").split("Skipped tracks")[1]
