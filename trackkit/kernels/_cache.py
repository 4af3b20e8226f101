"""The disk cache of compiled kernels.

numba's own looks only at the file of the kernel itself, and so would run old machine code after a
helper has changed. It also keeps one index for all of a kernel's signatures, which two processes
can cross. Here each signature has a file that stands alone, and that is used only if it is whole
and was made from the sources as they are now. Anything else means compiling again, which one
process does while any others wait.
"""

import hashlib
import inspect
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock

_PATIENCE = 120  # Seconds to wait for another process's compiler.
_SEAL = hashlib.sha256().digest_size
# Their versions stand for their sources.
_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", *sys.stdlib_module_names}


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)
        self._claim = ExitStack()

    def taking_turns(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """`compile`, which lets go of its claim however it ends."""

        def run(signature: Any) -> Any:
            with global_compiler_lock, self._claim:
                return compile(signature)

        return run

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._loaded(signature, context)) is None:
            from filelock import FileLock

            with suppress(Exception):
                path = self._cache_file.path(self._index_key(signature, context.codegen()))
                self._claim.enter_context(FileLock(path.with_suffix(".lock"), _PATIENCE))
            found = self._loaded(signature, context)
        return found

    def _loaded(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # The cache only saves time.
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_unsaved(error.strerror)
        except Exception:  # It cannot be pickled, as with some closures.
            pass


@cache
def _warn_unsaved(cause: str) -> None:
    logging.getLogger("trackkit").warning(
        "The compiled code cannot be saved (%s), so the next run will compile it again; "
        "NUMBA_CACHE_DIR names another folder.",
        cause,
    )


class _Files:
    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function = folder, function
        self._stem = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"
        # A source that is edited after this is not the one that has been loaded.
        note_source(function)

    @cached_property
    def _fingerprint(self) -> bytes:
        """Found at the first call, when the helpers defined below the kernel are there too."""
        own = map(_digest, sorted(map(str, Path(__file__).parent.glob("*.py"))))
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        options = numba.config.BOUNDSCHECK, numba.config.OPT
        facts = [*own, *versions, *options, *_ingredients(self._function, set())]
        return hashlib.sha256(repr(facts).encode()).digest()

    def path(self, key: tuple[Any, ...]) -> Path:
        signature, machine, (_, closure) = key
        name = repr((self._function.__qualname__, signature, machine, closure, sys.version))
        return self._folder / f"{self._stem}.{hashlib.sha256(name.encode()).hexdigest()[:20]}.nbc"

    def _seal(self, path: Path, body: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + path.name.encode() + body).digest()

    def load(self, key: tuple[Any, ...]) -> Any:
        content = (path := self.path(key)).read_bytes()
        seal, body = content[:_SEAL], content[_SEAL:]
        return pickle.loads(body) if seal == self._seal(path, body) else None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        path, body = self.path(key), serialize.dumps(compiled)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
        try:
            draft.write_bytes(self._seal(path, body) + body)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)


def note_source(function: Callable[..., Any]) -> None:
    _digest(function.__code__.co_filename)


@cache
def _digest(file: str) -> str:
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    except OSError:  # It has no file, as in a notebook. Its bytecode still counts.
        return ""


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _ingredients(item: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that compiling `item` can read: sources and constants. `names` may be a module's."""
    item = getattr(item, "py_func", item)
    home = item.__name__ if inspect.ismodule(item) else getattr(item, "__module__", None)
    if isinstance(item, np.ndarray):
        yield item.dtype.str, item.shape, hashlib.sha256(item.tobytes()).hexdigest()
    elif isinstance(item, int | float | complex | str | np.generic | None):
        yield item
    elif isinstance(item, tuple):
        for part in item:
            yield from _ingredients(part, seen)
    elif (home or "").partition(".")[0] in _LIBRARIES:
        yield home, getattr(item, "__name__", None)
    elif inspect.isclass(item):  # A named tuple, or an enumeration.
        yield getattr(item, "_fields", None), repr(getattr(item, "__members__", None))
    elif inspect.ismodule(item):
        for name in names:
            if name in vars(item):
                rest = tuple(other for other in names if other != name)
                yield from _ingredients(vars(item)[name], seen, rest)
    elif inspect.isfunction(item) and id(item) not in seen:
        seen.add(id(item))
        yield _digest(item.__code__.co_filename)
        cells = tuple(cell.cell_contents for cell in item.__closure__ or ())
        yield from _ingredients((cells, item.__defaults__), seen)
        for code in _codes(item.__code__):
            yield code.co_code, code.co_names
            yield from _ingredients(code.co_consts, seen)
            for name in code.co_names:
                if name in item.__globals__:
                    yield from _ingredients(item.__globals__[name], seen, code.co_names)
