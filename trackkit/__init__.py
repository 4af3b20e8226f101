"""Track a noisy signal or a moving target, and notice when its motion changes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trackkit._api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # The names load on first use, so that `trackkit --help` does not wait for numba.
    if name in ("cusum", "evaluation", "hookspecs", "kernels", "passive", "polynomial", "testing"):
        return import_module(f"trackkit.{name}")
    if name == "__all__" or not name.startswith("_"):
        api = import_module("trackkit._api")
        if name == "__all__" or name in api.__all__:
            return globals().setdefault(name, getattr(api, name))
    raise AttributeError(f"module 'trackkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
