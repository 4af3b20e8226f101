"""How kernels are compiled and cached."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from trackkit._base.types import Size
from trackkit.kernels._cache import KernelCache, note_source

Function = TypeVar("Function", bound=Callable[..., Any])

# Unrolled code grows with the cube of a dimension. Past this one, compiling costs more than it
# is likely to save.
LARGEST_COMPILED = 12

_HABIT = 30  # Calls, which together take about as long as it does to bind a kernel.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_UNCACHED = (
    "It cannot be saved, so every run will compile again; "
    "set NUMBA_CACHE_DIR to a folder that can be written."
)


def _pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """The further options of a kernel and of a helper. With none, the compiler is numba's own."""
    with suppress(ImportError, AttributeError):
        from trackkit.kernels import _pipeline as own

        if own.applies():
            return {"pipeline_class": own.KernelCompiler}, {"pipeline_class": own.HelperCompiler}
    return {}, {}


_KERNEL, _HELPER = _pipelines()


def size(n: int) -> Size:
    """The dimension `n` as a kernel's argument. Each size gets its own compiled code."""
    return (0,) * n


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cache it on disk, and let it run without the GIL.

    A kernel cannot allocate or return arrays: pass it the ones that it fills.
    """
    # Without numba's runtime, handing an array to a helper costs no atomic reference count.
    compiled = numba.njit(function, nogil=True, _nrt=False, **_OPTIONS, **_KERNEL)
    # No folder is writable, or this numba's cache is built in another way.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = cache = KernelCache(function)  # noqa: SLF001 - There is no other way in.
        compiled.compile = cache.taking_turns(compiled.compile)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Mark a helper that kernels may call at no cost. It stays callable from Python."""
    note_source(function)
    return cast(
        Function,
        register_jitable(forceinline=True, **_OPTIONS, **_HELPER)(function),
    )


def for_sizes(function: Function, *sizes: Size) -> Function:
    """The kernel `function`, or for sizes too large to unroll its source run by NumPy."""
    for each in sizes:
        if len(each) > LARGEST_COMPILED:
            return cast(Function, getattr(function, "py_func", function))
    return function


class Bound:
    """A kernel with its arguments, to be called again and again as their contents change.

    Finding the types of many arrays takes numba longer than a step of a filter, so that is left out
    once the calls have become a habit.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self.call: Callable[[], Any] = self._typed
        self._calls = 0

    def _typed(self) -> Any:
        function: Any = self._function
        self._calls += 1
        # It is plain Python if it is too large to compile.
        if self._calls == _HABIT and hasattr(function, "compile"):
            compiled = function.compile(tuple(map(numba.typeof, self._arguments)))
            self.call = partial(compiled, *self._arguments)
        return function(*self._arguments)


class _Announcer(event.Listener):
    """Explains the pause of a first run. A module's `_COMPILES` says what its kernels are."""

    def __init__(self) -> None:
        self.said: set[str] = set()

    def on_start(self, compilation: Any) -> None:
        function = (dispatcher := compilation.data["dispatcher"]).py_func
        if not (function.__module__ or "").startswith("trackkit"):
            return
        if not dispatcher.targetoptions.get("nogil"):  # It is a helper, and part of a kernel.
            return
        if isinstance(dispatcher._cache, KernelCache):  # noqa: SLF001
            self._say("Compiling for this machine. It takes some seconds, and later runs reuse it.")
        else:
            self._say(f"Compiling for this machine. {_UNCACHED}")
        if what := function.__globals__.get("_COMPILES"):
            self._say(f"Compiling {what}.")

    def _say(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            logging.getLogger("trackkit").warning(text)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _announcer := _Announcer())
