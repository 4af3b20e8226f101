"""Writing output files whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from trackkit._base.errors import TrackkitError

TABLES = (".csv", ".tsv", ".parquet")
MAPS = (".gpx", ".geojson")
BOXES = (".txt",)
PAGES = (".html", ".htm")
PLOTS = (".png", ".svg", ".pdf")


def check_outputs(
    inputs: Iterable[Path | str | None], outputs: Mapping[str, tuple[Path | None, Sequence[str]]]
) -> None:
    """Refuse, before any work, a flag's path that has the wrong ending or would do harm."""
    claimed: dict[Path, str] = {}
    sources = [Path(path) for path in inputs if path and os.path.exists(path)]
    for flag, (path, endings) in outputs.items():
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise TrackkitError(f"{flag} {path} must end in one of {', '.join(endings)}")
        if os.path.exists(path) and any(path.samefile(source) for source in sources):
            raise TrackkitError(f"{flag} {path} would overwrite the input; choose another name")
        if os.path.isdir(path):
            raise TrackkitError(f"{flag} {path} is a folder; name a file")
        if not os.path.isdir(path.parent):
            raise TrackkitError(f"{flag} {path}: there is no folder {path.parent}")
        if (other := claimed.setdefault(path.resolve(), flag)) != flag:
            raise TrackkitError(f"{other} and {flag} both name {path}; give each its own file")


def write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """Have `write` fill a draft, which takes the place of `path` only once it is complete."""
    try:
        target = path.resolve()
        # On Windows, a file would keep the private permissions of a folder made by `tempfile`.
        (folder := target.parent / f".trackkit-{os.urandom(8).hex()}").mkdir()
        try:
            write(draft := folder / path.name)
            draft.replace(target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise TrackkitError(f"cannot write {path}: {error.strerror or error}") from None


def write_text(path: Path, text: str) -> None:
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))
