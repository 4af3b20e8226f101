"""The exceptions that trackkit raises on purpose."""

import difflib
from collections.abc import Iterable


class TrackkitError(ValueError):
    """Input that trackkit cannot use. The message names the cause."""


class PluginError(TrackkitError):
    """A plugin failed or broke its contract. The message names the plugin."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> TrackkitError:
    """The error for a name that is not among `choices`, with the nearest ones first."""
    choices = sorted(choices)
    near = difflib.get_close_matches(str(name), choices)
    listed = ", ".join(near + [choice for choice in choices if choice not in near])
    advice = f"choose from {listed}" if listed else "there are none"
    return TrackkitError(f"unknown {kind} {name!r}; {advice}")
