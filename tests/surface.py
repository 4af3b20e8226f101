"""The public surface, as text."""

import importlib
import inspect

import typer

from trackkit import _cli
from trackkit._plugins.options import options_of
from trackkit._plugins.registry import Registry

PUBLIC = ["trackkit"] + [
    f"trackkit.{name}"
    for name in ("cusum", "evaluation", "kernels", "passive", "polynomial", "testing")
]


# Members that one package needs of another's objects. The manual says that they may change.
INTERNAL = {"provenance", "reports", "coordinates", "linking", "first_run", "first_tracks"}


def surface():
    """A line for each public name, member, option and flag."""

    def parameters(item):
        return [
            name for name in inspect.signature(item).parameters if name[0] != "_" and name != "self"
        ]

    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(item):
                yield f"{path}({', '.join(parameters(item))})"
            elif inspect.isclass(item) and item.__module__.startswith("trackkit"):
                members = {*vars(item), *getattr(item, "__annotations__", ())} - INTERNAL
                own = sorted(m for m in members if not m.startswith(("_", "model_")))
                yield " ".join([f"{path}:", *own])
            else:
                yield path
    for entry in Registry(autoload=False).entries():
        yield f"{entry.kind} {entry.name}: {' '.join(options_of(entry.factory))}".strip()
    commands = dict(typer.main.get_command(_cli.app).commands)
    commands |= {f"plugins {name}": each for name, each in commands.pop("plugins").commands.items()}
    for name, command in commands.items():
        yield f"trackkit {name}: {' '.join(option.opts[0] for option in command.params)}"
