"""The covariance of many independent channels, without its zeros."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array

_MOST_CELLS = 2**29


class BlockDiagonal(NDArrayOperatorsMixin):
    """Stands for an array (..., n, n), given its `blocks` (..., m, k, k) with n = m·k.

    A slice of the first axis is such a stack too. Anything else gives an ordinary array.
    """

    def __init__(self, blocks: Array) -> None:
        self.blocks, n = blocks, blocks.shape[-3] * blocks.shape[-1]
        self.shape, self.ndim = (*blocks.shape[:-3], n, n), blocks.ndim - 1

    def __len__(self) -> int:
        return int(self.shape[0])

    def __repr__(self) -> str:
        return f"BlockDiagonal(shape={self.shape})"

    def __getitem__(self, index: Any) -> Any:
        if self.ndim == 2:
            return np.asarray(self)[index]
        rows, *rest = index if isinstance(index, tuple) else (index,)
        part = BlockDiagonal(self.blocks[rows])
        if len(rest) == 2 and all(isinstance(i, int | np.integer) for i in rest):
            (a, i), (b, j) = (divmod(range(self.shape[-1])[i], self.blocks.shape[-1]) for i in rest)
            return part.blocks[..., a, i, j] * (a == b)
        if rest or part.ndim == 2:
            return np.asarray(part)[(slice(None),) * (part.ndim - 2) + tuple(rest)]
        return part

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        dense = (np.asarray(each) if isinstance(each, BlockDiagonal) else each for each in inputs)
        return getattr(ufunc, method)(*dense, **options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if np.prod(self.shape, dtype=float) > _MOST_CELLS:
            raise TrackkitError("the whole covariance of so many channels would not fit in memory")
        *lead, m, k, _ = self.blocks.shape
        dense = np.zeros((*lead, m, k, m, k), dtype)
        np.einsum("...aiaj->...aij", dense)[...] = self.blocks
        return dense.reshape(self.shape)


def block_diagonal(blocks: Array, most_cells: int) -> Any:
    """An ordinary array, unless it has many channels and would have more than so many cells."""
    whole = BlockDiagonal(blocks)
    large = blocks.shape[-3] > 12 and np.prod(whole.shape, dtype=float) > most_cells
    return whole if large else np.asarray(whole)


def blocks_of(matrices: Any, m: int) -> Array:
    """The `m` blocks on the diagonal of either kind of array."""
    if isinstance(matrices, BlockDiagonal):
        return matrices.blocks
    k = matrices.shape[-1] // m
    return np.asarray(
        np.einsum("...aiaj->...aij", matrices.reshape(*matrices.shape[:-2], m, k, m, k))
    )


def variances(matrices: Any) -> Array:
    """The diagonals of either kind of array."""
    if isinstance(matrices, BlockDiagonal):
        return np.asarray(matrices.blocks.diagonal(0, -2, -1).reshape(matrices.shape[:-1]))
    return np.asarray(matrices.diagonal(0, -2, -1))


def concatenated(parts: Sequence[Any]) -> Any:
    """Along the first axis."""
    if counts := [part.blocks.shape[-3] for part in parts if isinstance(part, BlockDiagonal)]:
        return BlockDiagonal(np.concatenate([blocks_of(part, counts[0]) for part in parts]))
    return np.concatenate(parts)
