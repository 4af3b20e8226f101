"""Matrices that are constant, given per sample, or functions of the time step; and their checks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import shape_text
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike

# One matrix, a stack with one per sample, or a function of the time step.
Varying: TypeAlias = Any


def is_constant(matrix: Varying) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.ndim == 2


def as_varying(matrix: Varying, check: Callable[[Any], Array]) -> Varying:
    return _CheckedFunction(matrix, check) if callable(matrix) else check(matrix)


class _CheckedFunction:
    """A user's function of the time step, whose results are checked and remembered."""

    def __init__(self, function: Callable[[float], Any], check: Callable[[Any], Array]) -> None:
        self._function, self._check = function, check
        self._known: dict[float, Array] = {}
        self._shape: tuple[int, ...] | None = None

    def __call__(self, dt: float) -> Array:
        if (matrix := self._known.get(dt)) is None:
            matrix = self._check(self._function(dt))
            self._shape = self._shape or matrix.shape[-2:]
            if matrix.shape != self._shape:
                raise TrackkitError(
                    f"a function of the time step must always return a {shape_text(self._shape)} "
                    f"matrix, but gave {shape_text(matrix.shape)} for dt = {dt}"
                )
            if len(self._known) > 256:
                self._known.clear()
            self._known[dt] = matrix
        return matrix


def shape_of(matrix: Varying, dt: float | None) -> tuple[int, ...]:
    return tuple((matrix(dt or 1.0) if callable(matrix) else matrix).shape[-2:])


class Steps(NamedTuple):
    """The time steps that lead to `samples` samples from `first` on; just one if all are equal."""

    seconds: Array
    first: int
    samples: int
    nominal: float

    @staticmethod
    def to(t: Array, before: float, first: int, nominal: float) -> "Steps":
        """For the times `t`. The sample before them came at `before`, NaN if there was none."""
        if not len(t):
            return Steps(np.zeros(1), first, 1, nominal)
        seconds = np.empty(len(t))
        seconds[0] = t[0] - before
        np.subtract(t[1:], t[:-1], out=seconds[1:])
        if before != before:
            seconds[0] = seconds[1] if len(t) > 1 else 0.0
        even = len(t) > 1 and (seconds == seconds[0]).all()
        return Steps(seconds[:1] if even else seconds, first, len(t), nominal)

    def stack(self, matrix: Varying) -> Array:
        """`matrix` at each of these samples, or once if it is the same at all."""
        if callable(matrix):
            # A function need not cope with a step of zero, over which nothing is predicted.
            distinct, which = np.unique(self.seconds, return_inverse=True)
            return np.array([matrix(float(dt) or self.nominal) for dt in distinct])[which]
        if matrix.ndim == 2:
            return matrix[None]
        if self.first + self.samples > len(matrix):
            raise TrackkitError(f"the model's matrices per sample end after {len(matrix)} samples")
        return matrix[self.first : self.first + self.samples]


def inset(matrix: Varying, frame: Array) -> Varying:
    """`frame` with `matrix` in its top left corner, varying as `matrix` does."""
    if callable(matrix):
        return partial(_inset_at, matrix, frame)
    whole = np.tile(frame, (*matrix.shape[:-2], 1, 1))
    whole[..., : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return whole


def _inset_at(function: Callable[[float], Array], frame: Array, dt: float) -> Array:
    return inset(function(dt), frame)


def square(value: ArrayLike, name: str = "F") -> Array:
    A = checks.finite(value, name)
    A = A.reshape(1, 1) if A.size == 1 else A
    if A.ndim not in (2, 3) or A.shape[-1] != A.shape[-2] or not A.shape[-1]:
        raise TrackkitError(f"{name} must be a square matrix, got {shape_text(A.shape)}")
    return A


def rectangle(value: ArrayLike, name: str, n: int, axis: int) -> Array:
    """A matrix or stack with `n` entries along `axis`. A vector is one row or one column."""
    A = checks.finite(value, name)
    if A.ndim < 2:
        A = A.reshape((1, -1) if axis == -1 else (-1, 1))
    if A.ndim > 3 or A.shape[axis] != n or 0 in A.shape[-2:]:
        side = "columns" if axis == -1 else "rows"
        raise TrackkitError(
            f"{name} must have {n} {side} to match F ({n}x{n}), got {shape_text(A.shape)}"
        )
    return A


def jump_directions(value: ArrayLike, n: int) -> Array:
    D = rectangle(value, "D", n, axis=-2)
    if D.ndim != 2:
        raise TrackkitError(f"D must be one matrix, got {shape_text(D.shape)}")
    if np.count_nonzero(D) == D.any(axis=0).sum() == D.any(axis=1).sum() == D.shape[1]:
        return D  # Each is a state of its own.
    if not D.any(axis=0).all() or np.linalg.matrix_rank(D / np.abs(D).max(axis=0)) < D.shape[1]:
        raise TrackkitError("the columns of D must be independent directions")
    return D
