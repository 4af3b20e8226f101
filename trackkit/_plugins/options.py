"""A plugin's options, read from its factory's signature."""

import inspect
import json
import sys
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from trackkit._base.errors import TrackkitError, unknown


@dataclass(frozen=True)
class Option:
    name: str
    type: Any
    default: Any
    description: str

    @property
    def type_name(self) -> str:
        if typing.get_origin(self.type) is typing.Literal:
            return " | ".join(map(str, typing.get_args(self.type)))
        name = self.type.__name__ if isinstance(self.type, type) else str(self.type)
        return name.replace("typing.", "").replace("None", "none")

    def parse(self, value: Any) -> Any:
        """`value` as this option's type. Text, as from a command line, is converted."""
        if type(value) is self.type or self.type is Any:
            return value
        import pydantic

        readings = [value.tolist() if hasattr(value, "tolist") else value]
        if isinstance(value, str):
            for text in (value, f"[{value}]", "null" if value.lower() == "none" else ""):
                with suppress(ValueError):
                    readings.append(json.loads(text))
        try:
            adapter = pydantic.TypeAdapter(self.type)
        except pydantic.PydanticUserError:  # A type of the plugin's own, for it to check.
            return value
        for reading in readings:
            with suppress(pydantic.ValidationError):
                return adapter.validate_python(reading)
        raise TrackkitError(f"{self.name} must be {self.type_name}, got {value!r}")


def options_of(factory: Callable[..., Any]) -> dict[str, Option]:
    options = {}
    for name, parameter in inspect.signature(factory).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        kind, description = _annotation(factory, parameter), ""
        if typing.get_origin(kind) is Annotated:
            kind, *notes = typing.get_args(kind)
            description = next((note for note in notes if isinstance(note, str)), "")
        options[name] = Option(name, kind, parameter.default, description)
    return options


def _annotation(factory: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    if parameter.annotation is parameter.empty:
        return Any
    if isinstance(parameter.annotation, str):  # Under `from __future__ import annotations`.
        with suppress(Exception):
            names = vars(sys.modules[factory.__module__])
            return typing.get_type_hints(factory, names, include_extras=True)[parameter.name]
        return Any
    return parameter.annotation


def parse_options(factory: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    if not given:
        return {}
    options, parsed = options_of(factory), {}
    for spelling, value in given.items():
        if (name := spelling.replace("-", "_")) not in options:
            raise unknown("option", spelling, options)
        parsed[name] = options[name].parse(value)
    return parsed
