"""Plugin errors: whatever a plugin does wrong is reported under its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trackkit._base.errors import PluginError, TrackkitError


@contextmanager
def plugin_errors(culprit: str) -> Iterator[None]:
    """Name `culprit` in any exception from the block."""
    try:
        yield
    except Exception as error:
        raise plugin_error(culprit, error) from error


def plugin_error(culprit: str, error: Exception) -> TrackkitError:
    if isinstance(error, PluginError):
        return error
    if isinstance(error, TrackkitError):
        return TrackkitError(f"{culprit}: {error}")
    return PluginError(f"{culprit} raised {type(error).__name__}: {error}")


def describe(value: Any) -> str:
    """A short account of something unexpected that a plugin returned."""
    text = repr(value)
    return text if len(text) < 60 else f"a {type(value).__name__}"
