import ast
import importlib
import shutil
import zipfile

import pytest
from conftest import ROOT
from surface import PUBLIC, surface

import trackkit as tk


def imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            yield from (f"{child.module}.{alias.name}" for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        else:
            yield from imports(child)


def test_the_built_in_plugins_use_only_public_names():
    allowed = {
        f"{module}.{name}" for module in PUBLIC for name in importlib.import_module(module).__all__
    }
    for path in (ROOT / "plugins").glob("*/*.py"):
        used = {
            name for name in imports(ast.parse(path.read_bytes())) if name.startswith("trackkit.")
        }
        assert used <= allowed | set(PUBLIC), path


def test_the_public_surface_is_the_listed_one():
    assert sorted(surface()) == (ROOT / "tests" / "public_names.txt").read_text().splitlines()
    assert set(tk.__all__) < set(dir(tk))


def test_a_type_checker_knows_every_public_name_and_no_other(process, tmp_path):
    lines = ["import trackkit as tk", "tk.trak", *(f"tk.{name}" for name in tk.__all__)]
    lines += ["from trackkit import *", *tk.__all__, "tk.evaluation.compare"]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    quick = "--no-site-packages", "--follow-imports=silent", "--no-error-summary"
    (error,) = process("-m", "mypy", *quick, "mine.py", MYPYPATH=ROOT).out.splitlines()
    assert error.startswith('mine.py:2: error: Module has no attribute "trak"')


@pytest.mark.parametrize("command", ["", "track", "run", "plugins"])
def test_help_imports_nothing_heavy(process, command):
    outcome = process("-X", "importtime", "-m", "trackkit", *command.split(), "--help")
    loaded = {line.rpartition("|")[2].strip() for line in outcome.err.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "scipy", "polars", "matplotlib", "numpy"}


def test_it_runs_where_no_cache_can_be_written(process, tmp_path):
    # A file in the place of each folder stops even root.
    shutil.copytree(
        ROOT / "trackkit", tmp_path / "trackkit", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in (tmp_path / "trackkit").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    code = (
        "import trackkit as tk; print(tk.__file__, tk.track([1, 3], model=tk.local_level()).x[1])"
    )
    outcome = process("-c", code, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert outcome.out.split() == [str(tmp_path / "trackkit" / "__init__.py"), "[2.]"]
    assert "NUMBA_CACHE_DIR" in outcome.err
    assert "later runs reuse" not in outcome.err


def test_the_wheel_holds_every_source_file(process, tmp_path):
    homes = {
        "trackkit": "trackkit",
        "plugins/trackkit_plugins": "trackkit_plugins",
        "plugins/example": "trackkit_plugins/example",
        "scenarios": "trackkit_scenarios",
    }
    for folder in homes:
        shutil.copytree(
            ROOT / folder,
            tmp_path / folder,
            ignore=shutil.ignore_patterns("__pycache__", ".*", "build", "*.egg-info"),
        )
    expected = {
        f"{home}/{path.relative_to(tmp_path / folder).as_posix()}"
        for folder, home in homes.items()
        for path in (tmp_path / folder).rglob("*.*")
    }
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, tmp_path)
    assert (
        process("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", ".").status
        == 0
    )
    assert expected <= set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
