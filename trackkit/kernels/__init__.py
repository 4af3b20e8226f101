"""Compiled loops that read like the textbook, for trackkit and for plugins.

Inside a function marked `@kernel`, `load` turns an item of an array into a small matrix that
lives in registers. Matrices have `@`, `.mT` and broadcasting `+ - * / < > ==`.

Examples
--------
>>> import numpy as np
>>> @inline
... def propagate(n, F, P):
...     Fk = load(F, 0, n, n)
...     for k in range(1, len(P)):
...         store(P, k, Fk @ load(P, k - 1, n, n) @ Fk.mT)
>>> P = np.ones((3, 1, 1))
>>> propagate(size(1), np.full((1, 1, 1), 2.0), P)
>>> P.ravel()
array([ 1.,  4., 16.])
"""

from trackkit._base.types import Array, Matrix, Size
from trackkit.kernels._algebra import (
    across,
    decorrelate,
    diagonal,
    exp,
    eye,
    least,
    magnitude,
    peak,
    product,
    row,
    sqrt,
    symmetric,
    total,
    where,
    zeros,
)
from trackkit.kernels._compile import for_sizes, inline, kernel, size
from trackkit.kernels._estimation import (
    invert,
    joseph,
    jump_statistic,
    log_determinant,
    whitener,
)
from trackkit.kernels._memory import bank, load, load_slot, store, with_lane
from trackkit.kernels._values import LANES

ONE = size(1)

__all__ = [
    "LANES", "ONE", "Array", "Matrix", "Size", "across", "bank", "decorrelate", "diagonal", "exp",
    "eye",
    "for_sizes", "inline", "invert", "joseph", "jump_statistic", "kernel", "least",
    "load", "load_slot", "log_determinant", "magnitude", "peak", "product", "row", "size", "sqrt",
    "store", "symmetric", "total", "where", "whitener", "with_lane", "zeros",
]  # fmt: skip
