"""Finding plugins, and making what they offer by name."""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import pluggy

from trackkit import hookspecs
from trackkit._base.errors import PluginError, TrackkitError, unknown
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.options import parse_options

_NAME = "_registered_as"  # The registry's own mark on what it makes.
Made = TypeVar("Made")

KINDS = ("monitor", "segmenter", "smoother", "associator", "sensor", "reader")
# Built-in names that plugins were once free to use. Such a plugin still gets its name.
_YIELDED = {("sensor", "tdoa"), ("sensor", "fdoa"), ("sensor", "rssi"), ("reader", "mot")}
_YIELDED |= {("reader", name) for name in ("ais", "asterix", "geopackage", "shapefile")}


@dataclass(frozen=True)
class Entry:
    """One thing that a plugin offers."""

    kind: str
    name: str
    factory: Callable[..., Any]
    source: str

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.factory) or "").partition("\n")[0]


@dataclass(frozen=True)
class PluginFile:
    """A plugin's source, which can travel to a machine that does not have the file."""

    path: str
    code: bytes

    def load(self) -> ModuleType:
        name = f"trackkit_plugin_{hashlib.sha256(self.code).hexdigest()[:16]}"
        if name not in sys.modules:
            # Dataclasses look their module up while it is being executed.
            sys.modules[name] = module = ModuleType(name)
            module.__file__ = self.path
            try:
                exec(compile(self.code, self.path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


class Registry:
    """The monitors, smoothers and so on that can be asked for by name.

    The built-in ones are always there. `autoload` adds those of other installed packages. One of
    these that fails to load is logged and kept in `failures`, and the rest still load.
    """

    def __init__(self, *, autoload: bool = True) -> None:
        self.failures: dict[str, str] = {}
        self._manager = pluggy.PluginManager("trackkit")
        self._manager.add_hookspecs(hookspecs)
        self._entries: dict[tuple[str, str], Entry] = {}
        self.added: list[Any] = []  # What `add` was given, in a form that workers can be sent.
        self._adopted = b""
        # Built-ins come first, so that no other package can take their names.
        points = entry_points(group="trackkit")
        # Asking for a package's name parses its whole description.
        packages = {each: each.name for each in {point.dist for point in points} if each}
        for point in sorted(points, key=lambda point: not is_built_in(point.module)):
            if autoload or is_built_in(point.module):
                package = packages[point.dist] if point.dist else point.module
                try:
                    with plugin_errors(f"plugin {point.name!r} of {package}"):
                        self._register(point.load(), package)
                except TrackkitError as error:
                    self.failures[point.name] = str(error)
                    logging.getLogger("trackkit").warning("Skipped a plugin: %s", error)

    def add(self, plugin: object) -> None:
        """Add a module or object that implements hooks, or the path of a Python file."""
        if isinstance(plugin, str | os.PathLike):
            try:
                plugin = PluginFile(str(Path(plugin).resolve()), Path(plugin).read_bytes())
            except OSError as error:
                raise TrackkitError(f"cannot read the plugin {plugin}: {error.strerror}") from None
        source = _source_of(plugin)
        with _lock, plugin_errors(f"plugin {source!r}"):
            if self._register(plugin.load() if isinstance(plugin, PluginFile) else plugin, source):
                self.added.append(_portable(plugin))

    def adopt(self, packed: bytes) -> None:
        """Add the plugins that another process has `added`, as it pickled them."""
        with _lock:
            if packed != self._adopted:
                plugins = pickle.loads(packed)
                # A worker outlives a run, and may hold an earlier draft of the same plugin.
                for plugin in plugins:
                    self._forget(_source_of(plugin))
                for plugin in plugins:
                    self.add(plugin)
                self._adopted = packed

    def _forget(self, source: str) -> None:
        self._entries = {key: e for key, e in self._entries.items() if e.source != source}
        self.added = [plugin for plugin in self.added if _source_of(plugin) != source]
        for name, plugin in self._manager.list_name_plugin():
            if name.rpartition("-")[0] == source:
                self._manager.unregister(plugin)

    def _register(self, plugin: object, source: str) -> bool:
        """Add all that the plugin offers, or nothing. False if it was here already."""
        if self._manager.is_registered(plugin):
            return False
        self._manager.register(plugin, name=f"{source}-{id(plugin)}")
        try:
            self._entries |= self._offers(plugin, source)
        except Exception:
            self._manager.unregister(plugin)
            raise
        return True

    def _offers(self, plugin: object, source: str) -> dict[tuple[str, str], Entry]:
        hooks = [caller.name for caller in self._manager.get_hookcallers(plugin) or []]
        known = {f"trackkit_{kind}s": kind for kind in KINDS}
        if not hooks:
            raise TrackkitError("it implements no hook; mark each with @trackkit.hookimpl")
        offers = {}
        for hook in hooks:
            if hook not in known:
                raise unknown("hook", hook, known)
            # Each plugin is asked by itself, so that a failure has one owner.
            found = getattr(self._manager.hook, hook).get_hookimpls()
            for factories in (each.function() for each in found if each.plugin is plugin):
                if not (hasattr(factories, "items") and all(map(callable, factories.values()))):
                    raise TrackkitError(f"{hook} must return a dict of names and classes")
                for name, factory in factories.items():
                    taken = self._entries.get(key := (known[hook], name))
                    if taken and not (key in _YIELDED and is_built_in(taken.factory.__module__)):
                        raise TrackkitError(
                            f"the {taken.kind} name {name!r} is already used by {taken.source}"
                        )
                    offers[known[hook], name] = Entry(known[hook], name, factory, source)
        return offers

    def entries(self, kind: str | None = None) -> list[Entry]:
        return [entry for entry in self._entries.values() if kind in (None, entry.kind)]

    def entry(self, kind: str, name: str) -> Entry:
        if (kind, name) not in self._entries:
            error = unknown(kind, name, (entry.name for entry in self.entries(kind)))
            raise TrackkitError(self.failures.get(name, str(error)))
        return self._entries[kind, name]

    def named(self, name: str) -> list[Entry]:
        """Everything of that name, of whatever kind."""
        if found := [entry for entry in self.entries() if entry.name == name]:
            return found
        error = unknown("plugin", name, {entry.name for entry in self.entries()})
        raise TrackkitError(self.failures.get(name, str(error)))

    def make(self, kind: str, name: str, base: type, options: dict[str, Any]) -> Any:
        """An instance of `base` from the factory of that name."""
        factory = self.entry(kind, name).factory
        with plugin_errors(f"{kind} {name!r}"):
            made = factory(**parse_options(factory, options))
        if not isinstance(made, base):
            raise PluginError(
                f"{kind} {name!r} is {describe(made)}, not a trackkit.{base.__name__}"
            )
        vars(made)[_NAME] = name
        return made


def is_built_in(module: str) -> bool:
    return module.partition(".")[0] in ("trackkit", "trackkit_plugins")


def _source_of(plugin: object) -> str:
    if isinstance(plugin, PluginFile):
        return Path(plugin.path).name
    return str(getattr(plugin, "__name__", type(plugin).__name__))


def _portable(plugin: object) -> object:
    """The plugin in a form that can be sent to a worker.

    A module is sent as its source. The main script must not run again, so only its hooks are sent.
    """
    if not inspect.ismodule(plugin):
        return plugin
    if plugin.__name__ != "__main__" and (file := getattr(plugin, "__file__", None)):
        return PluginFile(file, Path(file).read_bytes())
    hooks = {name: item for name, item in vars(plugin).items() if hasattr(item, "trackkit_impl")}
    return SimpleNamespace(__name__=plugin.__name__, **hooks)


_shared: Registry | None = None
_lock = threading.RLock()


def registry() -> Registry:
    """The registry that names are looked up in, made on first use."""
    global _shared
    with _lock:
        if _shared is None:
            _shared = Registry(autoload=os.environ.get("TRACKKIT_AUTOLOAD") != "0")
        return _shared


def add_plugin(plugin: object) -> None:
    """Make a plugin's names usable: a module or object with hooks, or the path of a Python file.

    Installed plugins need no adding, unless the environment has TRACKKIT_AUTOLOAD=0.
    """
    registry().add(plugin)


def chosen(kind: str, base: type[Made], choice: Made | str, options: dict[str, Any]) -> Made:
    """The object itself, or one made from its name and `options`."""
    if not isinstance(choice, base):
        return cast(Made, registry().make(kind, str(choice), base, options))
    if options:
        raise TypeError(
            f"options go with a {kind}'s name, not with an object: {', '.join(options)}"
        )
    return choice


def name_of(made: object) -> str:
    """The name under which the registry made this, or else its class's."""
    return vars(made).get(_NAME, type(made).__name__)
