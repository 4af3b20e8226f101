"""Finding plugins, and making what they offer by name."""

import hashlib
import importlib.util
import inspect
import logging
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pluggy

from trackkit import hookspecs
from trackkit._errors import PluginError, TrackkitError, unknown
from trackkit._monitor import Monitor, describe
from trackkit._options import parse_options
from trackkit._supervision import blamed_on

DEFAULT_MONITOR = "willsky-jones"
KINDS = ("monitor", "segmenter", "smoother")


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


class Registry:
    """The monitors, segmenters and smoothers that can be asked for by name.

    The built-in ones are always there. `autoload` adds those of other installed packages. One of
    these that fails to load is logged and kept in `failures`, and the rest still load.
    """

    def __init__(self, *, autoload: bool = True) -> None:
        self.failures: dict[str, str] = {}
        self._manager = pluggy.PluginManager("trackkit")
        self._manager.add_hookspecs(hookspecs)
        self._entries: dict[tuple[str, str], Entry] = {}
        self._added: list[Any] = []  # What `add` was given, for worker processes to add as well.
        self._autoload = autoload
        # Built-ins come first, so that no other package can take their names.
        points = entry_points(group="trackkit")
        for point in sorted(points, key=lambda point: not _is_built_in(point.module)):
            if autoload or _is_built_in(point.module):
                package = point.dist.name if point.dist else point.module
                try:
                    with blamed_on(f"plugin {point.name!r} of {package}"):
                        self._register(point.load(), package)
                except TrackkitError as error:
                    self.failures[point.name] = str(error)
                    logging.getLogger("trackkit").warning("Skipped a plugin: %s", error)

    def add(self, plugin: object) -> None:
        """Add a module or object that implements hooks, or the path of a Python file."""
        if isinstance(plugin, str | os.PathLike):
            given = path = Path(plugin).resolve()
            if not path.is_file():
                raise TrackkitError(f"there is no plugin file {plugin}")
            source = path.name
        else:
            given, source = plugin, getattr(plugin, "__name__", type(plugin).__name__)
        if given not in self._added:
            with blamed_on(f"plugin {source!r}"):
                self._register(_import_file(given) if isinstance(given, Path) else given, source)
            self._added.append(given)

    def _register(self, plugin: object, source: str) -> None:
        """Add all that the plugin offers, or nothing."""
        if self._manager.is_registered(plugin):
            return
        self._manager.register(plugin, name=f"{source}-{id(plugin)}")
        try:
            self._entries |= self._offers(plugin, source)
        except Exception:
            self._manager.unregister(plugin)
            raise

    def _offers(self, plugin: object, source: str) -> dict[tuple[str, str], Entry]:
        hooks = [caller.name for caller in self._manager.get_hookcallers(plugin) or []]
        known = {f"trackkit_{kind}s": kind for kind in KINDS}
        if not hooks:
            raise TrackkitError("it implements no hook; mark each with @trackkit.hookimpl")
        others = [other for other in self._manager.get_plugins() if other is not plugin]
        offers = {}
        for hook in hooks:
            if hook not in known:
                raise unknown("hook", hook, known)
            for factories in self._manager.subset_hook_caller(hook, others)():
                if not (hasattr(factories, "items") and all(map(callable, factories.values()))):
                    raise TrackkitError(f"{hook} must return a dict of names and classes")
                for name, factory in factories.items():
                    if taken := self._entries.get((known[hook], name)):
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

    def make(self, kind: str, name: str, base: type, options: dict[str, Any]) -> Any:
        """An instance of `base` from the factory of that name."""
        factory = self.entry(kind, name).factory
        with blamed_on(f"{kind} {name!r}"):
            made = factory(**parse_options(factory, options))
        if not isinstance(made, base):
            raise PluginError(f"{kind} {name!r} is {describe(made)}, not a trackkit.{base.__name__}")
        vars(made)["_registered_as"] = name
        return made


def _is_built_in(module: str) -> bool:
    return module.startswith("trackkit_plugins.")


def _import_file(path: Path) -> object:
    name = f"trackkit_plugin_{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise TrackkitError("it is not a Python file")
    if name not in sys.modules:
        # Dataclasses look their module up while it is being executed.
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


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
    with _lock:
        registry().add(plugin)


def make_monitor(name: str = DEFAULT_MONITOR, /, **options: Any) -> Monitor:
    """The monitor of that name. All take `mtfa` or `threshold`, and most have more options.

    Examples
    --------
    >>> make_monitor("willsky-jones", window=30, mtfa=5000).window
    30
    """
    return registry().make("monitor", name, Monitor, options)


def resolve_monitor(monitor: Monitor | str | None) -> Monitor | None:
    if isinstance(monitor, str):
        return make_monitor(monitor)
    if monitor is None or isinstance(monitor, Monitor):
        return monitor
    raise TrackkitError(f"monitor must be a Monitor, a name or None, got {describe(monitor)}")
