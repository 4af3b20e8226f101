"""Libraries that only an extra installs."""

from importlib import import_module
from types import ModuleType

from trackkit._base.errors import TrackkitError


def needed(module: str, extra: str, form: str) -> ModuleType:
    """The module, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise TrackkitError(
            f"it is {form}, which needs the extra {extra!r}: pip install 'trackkit[{extra}]'"
        ) from None
