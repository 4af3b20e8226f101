"""Runs the examples of each page in order, in an empty folder."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

import trackkit as tk
from trackkit import hookspecs
from trackkit._plugins import registry

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_examples_run(page, cli, process, rough_equalising, monkeypatch, tmp_path):
    names = {"__name__": __name__}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if file := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        if page.name == "plugins.md" and language == "python":  # Each must run by itself.
            names = {"__name__": __name__}
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for program, *arguments in (
            shlex.split(line, comments=True) for line in code.splitlines() if language == "sh"
        ):
            if program == "pip":
                offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", "site"]
                outcome = process("-m", "pip", "install", *offline, arguments[-1])
                monkeypatch.syspath_prepend(tmp_path / "site")
                monkeypatch.setattr(registry, "_shared", None)
                importlib.invalidate_caches()
            else:
                outcome = cli(*arguments, *["--runs", 3] * (arguments[0] == "run"))
            assert outcome.status == 0, (arguments, outcome.out, outcome.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, section in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if section:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert section in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_every_hook_and_built_in_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [name for name in vars(hookspecs) if name.startswith("trackkit_")]
    names += [entry.name for entry in registry.Registry(autoload=False).entries()]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_reference_is_made_of_the_present_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert made == (ROOT / "docs" / "reference.md").read_text("utf-8"), "run `make docs`"
    assert [
        name for name in tk.__all__ if f"`{name}`" not in made and f".{name}\n" not in made
    ] == []
