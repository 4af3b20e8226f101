"""Track a noisy signal or a moving target, and notice when its motion changes."""

import lazy_loader

__version__ = "0.3.0"

# The names load on first use, so that `trackkit --help` does not wait for numba.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

_MODULES = ("cusum", "evaluation", "hookspecs", "kernels", "passive", "polynomial", "testing")
__all__ = [name for name in _names if name not in _MODULES]
