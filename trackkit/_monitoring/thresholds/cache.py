"""Thresholds that have been found before, in this process or on disk."""

import os
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_known: dict[str, float] = {}


def remembered(key: str, find: Callable[[], float]) -> float:
    """What `find` gives, found only once for each key."""
    if key not in _known:
        with suppress(OSError, RuntimeError, ValueError):
            _known[key] = float((_folder() / key).read_text())
    if key not in _known:
        began = time.perf_counter()
        _known[key] = find()
        if time.perf_counter() - began > 0.02:
            with suppress(OSError, RuntimeError):  # The cache only saves time.
                _folder().mkdir(parents=True, exist_ok=True)
                draft = _folder() / f"{key}.{uuid.uuid4().hex}"
                draft.write_text(repr(_known[key]))
                draft.replace(_folder() / key)
    return _known[key]


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home, "trackkit", "thresholds")
