"""Thresholds that have been found before, in this process or on disk."""

import logging
import os
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_WORTH_SAVING = 0.02  # Seconds of work.
_known: dict[str, float] = {}


def remembered(key: str, find: Callable[[], float]) -> float:
    """What `find` gives, found only once for each key."""
    if key not in _known:
        with suppress(OSError, RuntimeError, ValueError):
            _known[key] = float((_folder() / key).read_text())
    if key not in _known:
        began = time.perf_counter()
        _known[key] = find()
        if time.perf_counter() - began > _WORTH_SAVING:
            _save(key)
    return _known[key]


def _save(key: str) -> None:
    try:
        _folder().mkdir(parents=True, exist_ok=True)
        draft = _folder() / f"{key}.{uuid.uuid4().hex}"
        draft.write_text(repr(_known[key]))
        draft.replace(_folder() / key)
    except (OSError, RuntimeError):
        _warn_unsaved()


@cache
def _warn_unsaved() -> None:
    logging.getLogger("trackkit").warning(
        "Thresholds cannot be saved, so every run will calibrate again; "
        "set XDG_CACHE_HOME to a folder that can be written."
    )


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home, "trackkit", "thresholds")
