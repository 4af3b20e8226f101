"""A new plugin's package, copied from the example under another name."""

import re
import shutil
import sys
import tempfile
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from trackkit._base.errors import TrackkitError

_FILES = ("pyproject.toml", "README.md", "trackkit_example.py", "test_example.py")


def write_package(name: str, parent: Path) -> Path:
    """Write the package of a monitor called `name`, and return its new folder."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 60:
        raise TrackkitError(
            f"a name takes small letters, digits and hyphens, like my-cusum; got {name!r}"
        )
    if name in ("none", "plugins", "scenarios"):
        raise TrackkitError(f"the name {name!r} is reserved; choose another")
    if (folder := parent / name).exists():
        raise TrackkitError(f"{folder} exists already; choose another name or remove it")
    built_in = Path(str(files("trackkit_plugins")))
    example = (
        built_in / "example" if (built_in / "example").is_dir() else built_in.parent / "example"
    )

    def renamed(text: str) -> str:
        return re.sub(
            "(_?)example", lambda m: m[1] + (name.replace("-", "_") if m[1] else name), text
        )

    try:
        with tempfile.TemporaryDirectory(dir=parent) as scratch:
            (draft := Path(scratch, name)).mkdir()
            for file in _FILES:
                (draft / renamed(file)).write_text(
                    renamed((example / file).read_text("utf-8")), "utf-8"
                )
            draft.rename(folder)
    except OSError as error:
        raise TrackkitError(f"cannot write {folder}: {error.strerror}") from None
    return folder


def next_steps(name: str) -> list[str]:
    """Commands that work as they are printed, whether or not the environment is activated."""
    python, here = sys.executable, Path(sys.executable).parent
    python = f'"{python}"' if " " in python else python
    pip, trackkit = (
        command if Path(shutil.which(command) or "").parent == here else f"{python} -m {command}"
        for command in ("pip", "trackkit")
    )
    # An environment that uv has made has no pip.
    install = f"{pip} install" if find_spec("pip") else f"uv pip install --python {python}"
    return [
        f"{install} --editable ./{name}",
        f"{trackkit} plugins check {name}",
        f"{trackkit} run mean-change --monitor {name}",
    ]
