"""The exceptions that trackkit raises on purpose, and its warning."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class TrackkitError(ValueError):
    """Input that trackkit cannot use. The message names the cause."""


class PluginError(TrackkitError):
    """A plugin failed or broke its contract. The message names the plugin."""


class Notice(UserWarning):
    """Something that a caller should know of a result. Commands print it as `warning: ...`."""


def notify(message: str) -> None:
    """Give a `Notice`, from the line of the caller's own program."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("trackkit.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, Notice, stacklevel=level)


def unknown(kind: str, name: object, choices: Iterable[str]) -> TrackkitError:
    """The error for a name that is not among `choices`, with the nearest ones first."""
    choices = sorted(choices)
    near = difflib.get_close_matches(str(name), choices)
    listed = ", ".join(near + [choice for choice in choices if choice not in near])
    advice = f"choose from {listed}" if listed else "there are none"
    return TrackkitError(f"unknown {kind} {name!r}; {advice}")
