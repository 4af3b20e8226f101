"""A monitor from its name."""

from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._monitoring.contract import Monitor
from trackkit._plugins.errors import describe
from trackkit._plugins.registry import chosen, registry

DEFAULT_MONITOR, SPREAD_MONITOR = "willsky-jones", "spread"


def make_monitor(name: str = DEFAULT_MONITOR, /, **options: Any) -> Monitor:
    """The monitor of that name. All take `mtfa` or `threshold`, and most have more options.

    Examples
    --------
    >>> make_monitor("willsky-jones", window=30, mtfa=5000).window
    30
    """
    return registry().make("monitor", name, Monitor, options)


def resolve_monitor(
    monitor: Monitor | str | None, options: dict[str, Any] | None = None
) -> Monitor | None:
    """The monitor itself, or the one of that name. None or "none" means the plain filter."""
    if monitor is None or (isinstance(monitor, str) and monitor.lower() == "none"):
        if options:
            raise TrackkitError(f"there is no monitor to take {', '.join(options)}")
        return None
    if not isinstance(monitor, Monitor | str):
        raise TrackkitError(f"monitor must be a Monitor, a name or None, got {describe(monitor)}")
    return chosen("monitor", Monitor, monitor, options or {})
