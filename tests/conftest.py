import functools
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from hypothesis import HealthCheck, settings

if "PYTEST_XDIST_WORKER" not in os.environ:  # The workers inherit it, and share its thresholds.
    os.environ["XDG_CACHE_HOME"] = (_cache := tempfile.TemporaryDirectory()).name
else:  # They fill the cores already. A test of threads asks for its own.
    os.environ.setdefault("TRACKKIT_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLCONFIGDIR", str(Path(tempfile.gettempdir(), "trackkit-matplotlib")))

import trackkit
from trackkit import _cli
from trackkit._plugins import registry

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]

# Typer would make every command and flag anew for each of some thousand calls.
typer.main.get_command = functools.cache(typer.main.get_command)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is not part of the repository."""
    folder = Path(os.environ.get("TRACKKIT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent")
    return folder


@pytest.fixture
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_shared", None)


@pytest.fixture
def rough_equalising(monkeypatch):
    """Scenarios set their contenders' thresholds from 30 alarms, where no score is looked at."""
    from trackkit._monitoring.thresholds import search
    from trackkit.evaluation import _contenders

    def find(*arguments):
        with monkeypatch.context() as patch:  # No other threshold may be rough, as those are kept.
            patch.setattr(search, "_ALARMS", 30)
            return search.find_threshold(*arguments)

    monkeypatch.setattr(_contenders, "find_threshold", find)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        return self.status == 2 and all(word in self.err for word in words)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch, fresh_registry):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            _cli.main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def process(tmp_path):
    """Runs Python in a process of its own, in an empty folder."""

    def run(*arguments, stdin=None, **environment):
        command = [sys.executable, *map(str, arguments)]
        env = os.environ | {name: str(value) for name, value in environment.items()}
        done = subprocess.run(command, input=stdin, capture_output=True, cwd=tmp_path, env=env)
        return Outcome(done.returncode, done.stdout.decode(), done.stderr.decode(errors="replace"))

    return run


@pytest.fixture
def read(tmp_path):
    """Reads a file that has this content and no ending."""

    def run(content, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return trackkit.read(tmp_path / "file", **options)

    return run
