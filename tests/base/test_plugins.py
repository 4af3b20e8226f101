import shutil
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from conftest import ROOT

import trackkit as tk
from trackkit import testing

pytestmark = pytest.mark.usefixtures("fresh_registry")
EXAMPLE = ROOT / "plugins" / "example"
SOURCE = (EXAMPLE / "trackkit_example.py").read_text()


def offering(**monitors):
    return SimpleNamespace(trackkit_monitors=tk.hookimpl(lambda: monitors))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a module look like an installed plugin."""
    monkeypatch.syspath_prepend(tmp_path)

    def run(name, source):
        module = f"{name}_{tmp_path.name}"
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[trackkit]\n{name} = {module}\n")

    return run


def test_plugins_that_fail_to_load_are_named_and_do_not_stop_the_others(install, cli, caplog):
    install("broken", "import nothing_of_the_kind")
    install("greedy", SOURCE.replace('"example"', '"cusum"'))
    install("misspelt", SOURCE.replace("trackkit_monitors", "trackkit_monitor"))
    install("unmarked", SOURCE.replace("@tk.hookimpl", ""))
    install("sound", SOURCE)
    listing = cli("plugins", "list", "--json").json
    sources = {monitor["name"]: monitor["source"] for monitor in listing["monitors"]}
    assert (sources["example"], sources["cusum"]) == ("sound", "trackkit")
    causes = {
        "broken": "nothing_of_the_kind",
        "greedy": "already used",
        "misspelt": "unknown hook",
        "unmarked": "hookimpl",
    }
    for name, cause in causes.items():
        assert name in listing["failures"][name]
        assert cause in listing["failures"][name]
        assert name in caplog.text


def test_autoloading_can_be_switched_off(install, cli, monkeypatch):
    monkeypatch.setenv("TRACKKIT_AUTOLOAD", "1")
    install("sound", SOURCE)
    listing = cli("--no-autoload", "plugins", "list").out
    assert "willsky-jones" in listing
    assert "example" not in listing


def test_a_plugin_file_brings_its_typed_options_to_the_command_line(cli):
    Path("mine.py").write_text("from __future__ import annotations\n" + SOURCE.partition("\n")[2])
    np.savetxt("z.csv", np.random.default_rng(0).normal(size=200) + 9 * (np.arange(200) > 99))
    arguments = ["track", "z.csv", "--plugin", "mine.py", "--monitor", "example", "--mtfa", 500]
    assert (
        100 <= cli(*arguments, "--set", "weight=0.3", "--json").json["detections"][0]["alarm"] < 105
    )
    assert cli(*arguments, "--set", "weight=lots").refused("example", "weight must be float")
    assert "the share of the newest" in cli("plugins", "list", "example").out


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (lambda block: 1 / 0, "ZeroDivisionError"),
        (lambda block: "yes", "not an Alarm"),
        (lambda block: block.statistic.fill(np.nan), "NaN at sample 1"),
        (lambda block: tk.Alarm(999), "an alarm at 999"),
        (lambda block: tk.Alarm(5, 6), "in the future"),
        (lambda block: tk.Alarm(5, np.nan), "onset nan"),
        (lambda block: tk.Alarm(5, 4, tk.Correction(np.eye(3), np.ones(1), np.eye(1))), "Psi"),
        (
            lambda block: tk.Alarm(5, 4, tk.Correction(np.eye(1), np.array([np.nan]), np.eye(1))),
            "NaN",
        ),
    ],
)
def test_a_monitor_that_misbehaves_is_named(answer, complaint):
    @dataclass(kw_only=True)
    class Faulty(tk.Monitor):
        def reset(self):
            pass

        def scan(self, block):
            return answer(block)

    tk.add_plugin(offering(faulty=Faulty))
    with pytest.raises(tk.PluginError, match=f"monitor 'faulty'.*{complaint}"):
        tk.track(
            np.zeros(20), model=tk.local_level(), monitor=tk.make_monitor("faulty", threshold=1)
        )


def test_a_factory_of_something_else_is_named():
    tk.add_plugin(offering(odd=lambda: 3))
    with pytest.raises(tk.PluginError, match="monitor 'odd' is 3"):
        tk.make_monitor("odd")


def stating(threshold):
    """A monitor that states its threshold is spared the search for it."""
    return "    def start", f"    threshold: float | None = {threshold}\n\n    def start"


FORGETFUL = (
    "    def reset",
    "    def scan(self, block):\n        self.reset()\n"
    "        return super().scan(block)\n\n    def reset",
)
RAW = "sample.white", "(sample.z - sample.H @ sample.x)"


@pytest.mark.parametrize(
    ("flaw", "check", "complaint"),
    [
        (("self.mean = [0.0] * len(self.mean)", "pass"), "reset", "still remembers"),
        (RAW, "missing_data_and_uneven_times", "NaN"),
        (FORGETFUL, "block_size_independence", "one sample at a time"),
    ],
)
def test_the_conformance_suite_catches_a_flaw(flaw, check, complaint):
    def run(name, source):
        exec(source.replace(*stating(20.0)), vars(module := ModuleType(__name__)))
        tk.add_plugin(offering(**{name: module.FadingMean}))
        suite = testing.MonitorConformance()
        suite.name = name
        getattr(suite, f"test_{check}")()

    run("sound", SOURCE)
    with pytest.raises((AssertionError, tk.PluginError), match=complaint):
        run("flawed", SOURCE.replace(*flaw))


@pytest.mark.parametrize(
    ("threshold", "check"), [(4, "false alarm rate"), (1e9, "an obvious jump")]
)
def test_the_command_names_the_check_that_fails(cli, threshold, check):
    Path("flawed.py").write_text(SOURCE.replace(*stating(threshold)))
    outcome = cli("plugins", "check", "example", "--plugin", "flawed.py")
    assert outcome.status == 1
    assert f"FAILED  {check}" in outcome.out


def test_a_new_package_never_replaces_a_folder_or_a_built_in(cli):
    assert cli("plugins", "new", "mine").status == 0
    assert cli("plugins", "new", "mine").refused("exists")
    assert cli("plugins", "new", "cusum").refused("cusum")
    assert cli("plugins", "new", "../up").refused("small letters")


def test_the_example_and_a_new_package_install_and_pass_their_own_tests(cli, process, tmp_path):
    shutil.copytree(EXAMPLE, "example")
    cli("plugins", "new", "my-detector")
    folders = "./example", "./my-detector"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", "site"]
    assert process("-m", "pip", "install", *offline, *folders).status == 0
    outcome = process("-m", "pytest", *folders, PYTHONPATH=tmp_path / "site")
    assert outcome.status == 0
    assert "10 passed" in outcome.out
