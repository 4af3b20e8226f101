"""Functions of small matrices.

Each is defined in NumPy, which is what runs outside a kernel, and is followed by the code that
a kernel gets in its place. In NumPy a wide matrix has its lanes on a leading axis.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from trackkit._base.types import Matrix, Size
from trackkit.kernels._values import (
    LANES,
    Emitter,
    Grid,
    MatrixType,
    entrywise,
    implement,
    lowering,
    places,
)

# A pivot below this share of its diagonal entry is rounding residue. A ratio has no units.
_RESIDUE = 1e-11
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # Two parts, the first with few digits.


def compiles(function: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    return partial(implement, function)


def _constant(rows: Any, cols: Any, on_diagonal: float, *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, wide=False)
        return emit.pack(
            [[emit.constant(on_diagonal * (i == j)) for j in range(cols)] for i in range(rows)]
        )

    return MatrixType(rows, cols, False)(*kinds), generate


def zeros(rows: Size, cols: Size) -> Matrix:
    """A matrix of zeros."""
    return np.zeros((len(rows), len(cols)))


@compiles(zeros)
def _(rows: Any, cols: Any) -> Any:
    return _constant(len(rows), len(cols), 0.0, rows, cols)


def eye(n: Size) -> Matrix:
    """The identity."""
    return np.eye(len(n))


@compiles(eye)
def _(n: Any) -> Any:
    return _constant(len(n), len(n), 1.0, n)


def selection(rows: Size, cols: Size, first: Size, stride: Size) -> Matrix:
    """The rows of the identity from `first` on, `stride` apart. A product with it costs nothing."""
    return np.eye(len(cols))[len(first) :: len(stride)][: len(rows)]


@compiles(selection)
def _(*kinds: Any) -> Any:
    ones = selection(*((0,) * len(kind) for kind in kinds))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, wide=False)
        return emit.pack([list(map(emit.constant, line)) for line in ones])

    rows, cols = ones.shape
    absent = places(rows, cols, lambda i, j: not ones[i, j])
    return MatrixType(rows, cols, False, absent)(*kinds), generate


Pattern = tuple[tuple[bool | None, ...], ...]


def pattern(A: Matrix) -> Pattern:
    """Where A is not zero, as a kernel's argument. Each pattern gets its own compiled code."""
    return tuple(tuple(bool(entry) or None for entry in line) for line in A)


def sparse(A: Matrix, known: Pattern | None) -> Matrix:
    """A, with the promise that it is zero outside any `known` pattern. That saves work."""
    return A


@compiles(sparse)
def _(A: Any, known: Any) -> Any:
    given = known != types.none
    absent = places(A.rows, A.cols, lambda i, j: given and known[i][j] == types.none)
    return MatrixType(A.rows, A.cols, A.wide, absent)(A, known), lambda *call: call[-1][0]


def where(condition: Matrix, yes: Matrix, no: Matrix) -> Matrix:
    """`yes` where `condition` is positive, else `no`. `>` and `==` give such conditions."""
    return np.where(condition > 0, yes, no)


@compiles(where)
def _(*kinds: Any) -> Any:
    return entrywise(lambda emit, c, a, b: emit.choose(">", c, emit.constant(0, c), a, b), *kinds)


def sqrt(A: Matrix) -> Matrix:
    """The square root of each entry."""
    return np.sqrt(A)


@compiles(sqrt)
def _(A: Any) -> Any:
    return entrywise(lambda emit, a: emit.call("sqrt", a), A)


def exp(A: Matrix) -> Matrix:
    """The exponential of each entry."""
    return np.exp(A)


@compiles(exp)
def _(A: Any) -> Any:
    return entrywise(_wide_exp if A.wide else lambda emit, a: emit.call("exp", a), A)


def _wide_exp(emit: Emitter, x: Any) -> Any:
    """2ᵏ·exp(r) with a small r, by Taylor's series. LLVM would call a function for each lane."""
    builder, constant = emit.builder, emit.constant
    k = emit.call("rint", builder.fmul(x, constant(1 / math.log(2))))
    r = emit.call("fmuladd", k, constant(-_LOG_2[0]), x)
    r, series = emit.call("fmuladd", k, constant(-_LOG_2[1]), r), constant(0)
    for power in range(12, -1, -1):
        series = emit.call("fmuladd", series, r, constant(1 / math.factorial(power)))
    # Added to 2⁵², the exponent lands in the lowest bits, from where it is shifted into place.
    whole = ir.VectorType(ir.IntType(64), LANES)
    bits = builder.bitcast(builder.fadd(k, constant(2.0**52 + 1023)), whole)
    found = builder.fmul(series, builder.bitcast(builder.shl(bits, whole([52] * LANES)), x.type))
    found = emit.choose("<", x, constant(-708), constant(0), found)
    return emit.choose(">", x, constant(709), constant(math.inf), found)


def magnitude(A: Matrix) -> Matrix:
    """The absolute value of each entry."""
    return np.abs(A)


@compiles(magnitude)
def _(A: Any) -> Any:
    return entrywise(lambda emit, a: emit.call("fabs", a), A)


def symmetric(A: Matrix) -> Matrix:
    """The lower triangle, mirrored. A kernel then never computes the upper one."""
    return np.tril(A) + np.tril(A, -1).mT


@compiles(symmetric)
def _(A: Any) -> Any:
    span = range(A.rows)
    return lowering(
        A.rows, A.rows, (A,), lambda _, a: [[a[max(i, j)][min(i, j)] for j in span] for i in span]
    )


def diagonal(A: Matrix) -> Matrix:
    """The diagonal, as a column."""
    return np.diagonal(A, axis1=-2, axis2=-1)[..., None]


@compiles(diagonal)
def _(A: Any) -> Any:
    return lowering(A.rows, 1, (A,), lambda _, a: [[a[i][i]] for i in range(A.rows)])


def row(A: Matrix, i: int) -> Matrix:
    """Row `i`, as a matrix of one row."""
    return A[..., i : i + 1, :]


@compiles(row)
def _(A: Any, i: Any) -> Any:
    def rule(emit: Emitter, a: Grid, index: Grid) -> Grid:
        chosen = a[0]
        for number, entries in enumerate(a[1:], 1):
            pick = partial(emit.choose, "==", index[0][0], emit.constant(number))
            chosen = list(map(pick, entries, chosen))
        return [chosen]

    return lowering(1, A.cols, (A, i), rule)


def _folded(A: Any, combine: Callable[..., Any]) -> Any:
    def rule(emit: Emitter, a: Grid) -> Grid:
        return [[reduce(partial(combine, emit), (entry for line in a for entry in line))]]

    return lowering(1, 1, (A,), rule)


def total(A: Matrix) -> Matrix:
    """The sum of the entries, as 1x1."""
    return np.sum(A, axis=(-2, -1), keepdims=True)


@compiles(total)
def _(A: Any) -> Any:
    return _folded(A, lambda emit, a, b: emit.builder.fadd(a, b))


def product(A: Matrix) -> Matrix:
    """The product of the entries, as 1x1."""
    return np.prod(A, axis=(-2, -1), keepdims=True)


@compiles(product)
def _(A: Any) -> Any:
    return _folded(A, lambda emit, a, b: emit.builder.fmul(a, b))


def least(A: Matrix) -> Matrix:
    """The smallest entry, as 1x1."""
    return np.min(A, axis=(-2, -1), keepdims=True)


@compiles(least)
def _(A: Any) -> Any:
    return _folded(A, lambda emit, a, b: emit.choose("<", a, b, a, b))


def peak(A: Matrix) -> float:
    """The largest entry in any lane, as a number. It also turns a 1x1 matrix into a number."""
    return float(np.max(A))


@compiles(peak)
def _(A: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, A.wide)

        def larger(a: Any, b: Any) -> Any:
            return emit.choose(">", a, b, a, b)

        largest = reduce(larger, (entry for line in emit.unpack(values[0], A) for entry in line))
        return emit.fold_lanes(largest, larger) if A.wide else largest

    return types.float64(A), generate


def across(A: Matrix) -> Matrix:
    """The sum of a wide matrix's lanes."""
    return np.sum(A, axis=0)


@compiles(across)
def _(A: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, True)
        sums = [
            [emit.fold_lanes(e, builder.fadd) for e in line] for line in emit.unpack(values[0], A)
        ]
        return Emitter(context, builder, False).pack(sums)

    return MatrixType(A.rows, A.cols, False)(A), generate


def decorrelate(A: Matrix) -> tuple[Matrix, Matrix]:
    """A unit lower triangular U and a column d with U A Uᵀ = diag(d), for a covariance A.

    Where A is singular, d is exactly zero.
    """
    n = A.shape[-1]
    rest, U = np.array(A, dtype=float), np.broadcast_to(np.eye(n), A.shape).copy()
    d = np.zeros((*A.shape[:-1], 1))
    for j in range(n):
        pivot = rest[..., j : j + 1, j : j + 1]
        regular = pivot > _RESIDUE * A[..., j : j + 1, j : j + 1]
        d[..., j : j + 1, :] = np.where(regular, pivot, 0.0)
        factors = rest[..., j + 1 :, j : j + 1] / np.where(regular, pivot, np.inf)
        U[..., j + 1 :, :] -= factors * U[..., j : j + 1, :]
        rest[..., j + 1 :, :] -= factors * rest[..., j : j + 1, :]
    return U, d


@compiles(decorrelate)
def _(A: Any) -> Any:
    n = A.rows
    result = types.Tuple([MatrixType(n, n, A.wide), MatrixType(n, 1, A.wide)])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, A.wide)
        zero, one, rest = emit.constant(0), emit.constant(1), emit.unpack(values[0], A)
        floors = [builder.fmul(emit.constant(_RESIDUE), rest[j][j]) for j in range(n)]
        U = [[one if i == j else zero for j in range(n)] for i in range(n)]
        d = []
        for j in range(n):
            if_regular = partial(emit.choose, ">", rest[j][j], floors[j])
            d.append([if_regular(rest[j][j], zero)])
            scale = if_regular(builder.fdiv(emit.constant(-1), rest[j][j]), zero)
            for i in range(j + 1, n):
                factor = builder.fmul(rest[i][j], scale)
                for c in range(j + 1):
                    U[i][c] = emit.call("fmuladd", factor, U[j][c], U[i][c])
                for c in range(j + 1, i + 1):
                    rest[i][c] = emit.call("fmuladd", factor, rest[c][j], rest[i][c])
        return context.make_tuple(builder, result, [emit.pack(U), emit.pack(d)])

    return result(A), generate
