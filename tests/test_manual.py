"""Runs the examples of each page in order, in an empty folder."""

import importlib
import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

from trackkit import hookspecs
from trackkit._base import registry

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_examples_run(page, cli, process, monkeypatch, tmp_path):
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
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_hook_and_built_in_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [name for name in vars(hookspecs) if name.startswith("trackkit_")]
    names += [entry.name for entry in registry.Registry(autoload=False).entries()]
    assert [name for name in names if f"`{name}`" not in manual] == []
