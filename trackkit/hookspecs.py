"""The hooks that a plugin may implement.

Each returns factories by name, once. A factory's keyword arguments are its options: annotate
each as `Annotated[type, "description"]`, and it can be set from the CLI and from scenario files.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("trackkit")
hookimpl = pluggy.HookimplMarker("trackkit")

Factories = Mapping[str, Callable[..., Any]]


@hookspec
def trackkit_monitors() -> Factories:
    """Factories of `trackkit.Monitor` objects."""
    raise NotImplementedError


@hookspec
def trackkit_segmenters() -> Factories:
    """Factories of `trackkit.Segmenter` objects."""
    raise NotImplementedError


@hookspec
def trackkit_smoothers() -> Factories:
    """Factories of `trackkit.Smoother` objects."""
    raise NotImplementedError


@hookspec
def trackkit_associators() -> Factories:
    """Factories of `trackkit.Associator` objects."""
    raise NotImplementedError


@hookspec
def trackkit_sensors() -> Factories:
    """Factories of `trackkit.SensorKind` objects, by the names of their columns."""
    raise NotImplementedError


@hookspec
def trackkit_readers() -> Factories:
    """Factories of `trackkit.Reader` objects, one for each file format."""
    raise NotImplementedError
