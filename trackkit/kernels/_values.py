"""The numba type of a small matrix held in registers, and its operators.

The shape is part of the type, so `F @ P @ F.mT` unrolls into straight-line arithmetic with no
loop and no allocation, and mismatched shapes fail at compile time. A *wide* matrix is LANES
matrices side by side, each entry a SIMD vector: the same expression then serves LANES
hypotheses at once. The type may also say which entries are zero, and those cost nothing.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr,
    models,
    register_model,
)

LANES = 4
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, LANES)
INDEX = ir.IntType(32)
# A narrow or wide product with more multiplications is a loop, or compiling would take minutes.
_MOST_UNROLLED = {False: 2000, True: 250}


Entries = frozenset[tuple[int, int]]


class MatrixType(types.Type):
    def __init__(self, rows: int, cols: int, wide: bool, zeros: Entries = frozenset()) -> None:
        self.rows, self.cols, self.wide, self.zeros = rows, cols, wide, zeros
        self.entry = VECTOR if wide else DOUBLE
        # A narrow matrix keeps each row as a vector, so that it too gets SIMD arithmetic.
        self.by_rows = not wide and cols > 1
        line = ir.VectorType(DOUBLE, cols) if self.by_rows else ir.ArrayType(self.entry, cols)
        self.storage = ir.ArrayType(line, rows)
        mask = f"_{sum(1 << (i * cols + j) for i, j in zeros):x}" if zeros else ""
        super().__init__(f"Matrix{rows}x{cols}{'wide' if wide else ''}{mask}")

    def unify(self, context: Any, other: Any) -> "MatrixType | None":
        if not isinstance(other, MatrixType) or self.storage != other.storage:
            return None
        return MatrixType(self.rows, self.cols, self.wide, self.zeros & other.zeros)

    def can_convert_to(self, context: Any, other: Any) -> Conversion | None:
        return Conversion.safe if self.unify(context, other) == other else None


@lower_cast(MatrixType, MatrixType)
def _forget_zeros(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value


class Zero(ir.Constant):
    """An entry that its matrix's type knows to be zero."""


@register_model(MatrixType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MatrixType) -> None:
        super().__init__(manager, kind, kind.storage)


Grid = list[Any]  # Each row is a list of entries, or a Row.


class Row(Sequence[Any]):
    """The entries of a vector. Code to take one out is written only if it is asked for."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self.vector, self._builder = vector, builder
        self._entries = list(getattr(vector, "entries", [None] * vector.type.count))

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, j: Any) -> Any:
        if self._entries[j] is None:
            self._entries[j] = self._builder.extract_element(self.vector, INDEX(j))
        return self._entries[j]

    def __setitem__(self, j: int, entry: Any) -> None:
        self._entries[j] = entry


@dataclass
class Emitter:
    """Writes arithmetic on the entries of matrices, all narrow or all wide."""

    context: Any
    builder: Any
    wide: bool

    def constant(self, number: float, like: Any = None) -> Any:
        kind = like.type if like is not None else VECTOR if self.wide else DOUBLE
        return kind(float(number) if kind == DOUBLE else [float(number)] * kind.count)

    def spread(self, value: Any, lanes: int = LANES) -> Any:
        """`value` in every lane."""
        vector = ir.VectorType(value.type, lanes)(ir.Undefined)
        first = self.builder.insert_element(vector, value, INDEX(0))
        return self.builder.shuffle_vector(first, vector, ir.VectorType(INDEX, lanes)(None))

    def fold_lanes(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """One number from all the lanes, halving them at each step."""
        for half in (2**power for power in range(LANES.bit_length() - 1)):
            others = ir.VectorType(INDEX, LANES)([lane ^ half for lane in range(LANES)])
            vector = combine(vector, self.builder.shuffle_vector(vector, vector, others))
        return self.builder.extract_element(vector, INDEX(0))

    def join(self, entries: Any) -> Any:
        """Numbers as a vector."""
        if isinstance(entries, Row):
            return entries.vector
        vector = ir.VectorType(DOUBLE, len(entries))(ir.Undefined)
        for j, entry in enumerate(entries):
            vector = self.builder.insert_element(vector, entry, INDEX(j))
        vector.entries = entries
        return vector

    def part(self, vector: Any) -> Row:
        return Row(self.builder, vector)

    def call(self, name: str, *operands: Any) -> Any:
        entry = operands[0].type
        suffix = "f64" if entry == DOUBLE else f"v{entry.count}f64"
        prototype = ir.FunctionType(entry, [entry] * len(operands))
        function = cgutils.get_or_insert_function(
            self.builder.module, prototype, f"llvm.{name}.{suffix}"
        )
        return self.builder.call(function, operands)

    def dot(self, left: Any, right: Any) -> Any:
        terms = [pair for pair in zip(left, right, strict=True) if Zero not in map(type, pair)]
        if not terms:
            return self.constant(0, right[0])
        left, right = zip(*terms, strict=True)
        if len(left) > 3 and not self.wide:  # Two short chains finish sooner than one long one.
            half = len(left) // 2
            return self.builder.fadd(
                self.dot(left[:half], right[:half]), self.dot(left[half:], right[half:])
            )
        total = self.builder.fmul(left[0], right[0])
        for a, b in zip(left[1:], right[1:], strict=True):
            total = self.call("fmuladd", a, b, total)
        return total

    def each_row(self, rule: Callable[[list[Any]], list[Any]], grid: Grid, cols: int) -> Grid:
        """`map(rule, grid)` as a loop through memory, whose code is written only once."""
        builder, entry = self.builder, grid[0][0].type
        given = cgutils.alloca_once(
            builder, ir.ArrayType(ir.ArrayType(entry, len(grid[0])), len(grid))
        )
        found = cgutils.alloca_once(builder, ir.ArrayType(ir.ArrayType(entry, cols), len(grid)))

        def spot(memory: Any, i: Any, j: int) -> Any:
            return builder.gep(memory, [INDEX(0), i, INDEX(j)])

        for i, row in enumerate(grid):
            for j, value in enumerate(row):
                builder.store(value, spot(given, INDEX(i), j))
        with cgutils.for_range(builder, INDEX(len(grid))) as loop:
            row = [builder.load(spot(given, loop.index, j)) for j in range(len(grid[0]))]
            for j, value in enumerate(rule(row)):
                builder.store(value, spot(found, loop.index, j))
        return [
            [builder.load(spot(found, INDEX(i), j)) for j in range(cols)] for i in range(len(grid))
        ]

    def choose(self, relation: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(relation, a, b), yes, no)

    def unpack(self, value: Any, kind: Any) -> Grid:
        """The entries of a matrix, or of a number taken as 1x1."""
        if not isinstance(kind, MatrixType):
            grid: Grid = [[self.context.cast(self.builder, value, kind, types.float64)]]
        else:
            grid = [(self.part if kind.by_rows else self._items)(v) for v in self._items(value)]
        if self.wide and not is_wide(kind):
            grid = [list(map(self.spread, line)) for line in grid]
        for i, j in zeros_of(kind):
            grid[i][j] = Zero(VECTOR if self.wide else DOUBLE, None)
        return grid

    def _items(self, array: Any) -> list[Any]:
        return list(getattr(array, "entries", None) or cgutils.unpack_tuple(self.builder, array))

    def _array(self, items: Any) -> Any:
        array = cgutils.pack_array(self.builder, items := list(items))
        array.entries = items  # Most are taken apart again at once.
        return array

    def pack(self, grid: Grid) -> Any:
        by_rows = not self.wide and len(grid[0]) > 1
        return self._array(map(self.join if by_rows else self._array, grid))


def shape(kind: Any) -> tuple[int, int]:
    return (kind.rows, kind.cols) if isinstance(kind, MatrixType) else (1, 1)


def zeros_of(kind: Any) -> Entries:
    return kind.zeros if isinstance(kind, MatrixType) else frozenset()


def places(rows: int, cols: int, chosen: Callable[[int, int], bool]) -> Entries:
    return frozenset((i, j) for i in range(rows) for j in range(cols) if chosen(i, j))


def is_wide(*kinds: Any) -> bool:
    return any(isinstance(kind, MatrixType) and kind.wide for kind in kinds)


def lowering(
    rows: int,
    cols: int,
    kinds: tuple[Any, ...],
    rule: Callable[..., Grid],
    zeros: Entries = frozenset(),
) -> Any:
    """The signature and code of an operation whose result is `rule(emitter, *grids)`."""
    result = MatrixType(rows, cols, is_wide(*kinds), zeros)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, result.wide)
        return emit.pack(rule(emit, *map(emit.unpack, values, kinds)))

    return result(*kinds), generate


def entrywise(
    rule: Callable[..., Any], *kinds: Any, vanishes: Callable[[list[bool]], bool] | None = None
) -> Any:
    """The lowering of `rule(emitter, *entries)`, broadcast as in NumPy.

    `vanishes` tells from which operands are zero whether the result is.
    """
    shapes = [shape(kind) for kind in kinds]
    rows, cols = map(max, zip(*shapes, strict=True))
    if any(r not in (1, rows) or c not in (1, cols) for r, c in shapes):
        raise TypingError(f"cannot broadcast matrices of shapes {shapes}")

    def is_zero(i: int, j: int) -> bool:
        known = [(i % r, j % c) in zeros_of(k) for k, (r, c) in zip(kinds, shapes, strict=True)]
        return bool(vanishes and vanishes(known))

    zeros = places(rows, cols, is_zero) if any(map(zeros_of, kinds)) else frozenset()

    def apply(emit: Emitter, *grids: Grid) -> Grid:
        if not emit.wide and cols > 1:
            vectors = [
                [emit.join(line) if len(line) > 1 else emit.spread(line[0], cols) for line in grid]
                for grid in grids
            ]
            lines = ([v[i % len(v)] for v in vectors] for i in range(rows))
            return [emit.part(rule(emit, *operands)) for operands in lines]
        return [
            [
                emit.constant(0)
                if (i, j) in zeros
                else rule(emit, *(g[i % len(g)][j % len(g[0])] for g in grids))
                for j in range(cols)
            ]
            for i in range(rows)
        ]

    return lowering(rows, cols, kinds, apply, zeros)


def implement(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """Let kernels call `function`; `typer` maps argument types to a signature and its code.

    The code is written in place. numba's own `overload` would compile a separate function for
    every combination of shapes, which takes several times as long.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return typer(*signature.args)[1](context, builder, signature, values)

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            found = typer(*map(types.unliteral, kinds))
            return found and found[0]

    infer_global(function)(Template)
    if function.__module__ != "_operator":
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return
    for other in (MatrixType, types.Number, types.Boolean):
        lower_builtin(function, MatrixType, other)(generate)
        if other is not MatrixType:
            lower_builtin(function, other, MatrixType)(generate)


def _define_operator(function: Callable[..., Any], typer: Callable[[Any, Any], Any]) -> None:
    def on_matrices(a: Any, b: Any) -> Any:
        return typer(a, b) if isinstance(a, MatrixType) or isinstance(b, MatrixType) else None

    implement(function, on_matrices)


def _product(a: Any, b: Any) -> Any:
    if a.cols != b.rows:
        raise TypingError(f"cannot multiply {a} by {b}")

    def rule(emit: Emitter, left: Grid, right: Grid) -> Grid:
        by_rows = not emit.wide and b.cols > 1
        others = list(map(emit.join, right) if by_rows else zip(*right, strict=True))

        def times_right(row: list[Any]) -> Any:
            if by_rows:
                factors = [e if type(e) is Zero else emit.spread(e, b.cols) for e in row]
                return emit.part(emit.dot(factors, others))
            return [emit.dot(row, column) for column in others]

        if (a.rows * a.cols - len(a.zeros)) * b.cols <= _MOST_UNROLLED[emit.wide] or b.zeros:
            return list(map(times_right, left))
        return emit.each_row(times_right, left, b.cols)

    def is_zero(i: int, j: int) -> bool:
        return all((i, k) in a.zeros or (k, j) in b.zeros for k in range(a.cols))

    return lowering(a.rows, b.cols, (a, b), rule, places(a.rows, b.cols, is_zero))


def _arithmetic(
    instruction: str, vanishes: Callable[[list[bool]], bool]
) -> Callable[[Any, Any], Any]:
    def rule(emit: Emitter, x: Any, y: Any) -> Any:
        if instruction == "fadd" and Zero in (type(x), type(y)):
            return y if type(x) is Zero else x
        return getattr(emit.builder, instruction)(x, y)

    return lambda a, b: entrywise(rule, a, b, vanishes=vanishes)


def _comparison(relation: str) -> Callable[[Any, Any], Any]:
    def rule(emit: Emitter, x: Any, y: Any) -> Any:
        return emit.choose(relation, x, y, emit.constant(1, x), emit.constant(0, x))

    return lambda a, b: entrywise(rule, a, b)


_define_operator(operator.matmul, _product)
_define_operator(operator.add, _arithmetic("fadd", all))
_define_operator(operator.sub, _arithmetic("fsub", all))
_define_operator(operator.mul, _arithmetic("fmul", any))
_define_operator(operator.truediv, _arithmetic("fdiv", operator.itemgetter(0)))
_define_operator(operator.gt, _comparison(">"))
_define_operator(operator.lt, _comparison("<"))
_define_operator(operator.eq, _comparison("=="))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = MatrixType

    def resolve_mT(self, A: MatrixType) -> MatrixType:
        return MatrixType(A.cols, A.rows, A.wide, frozenset((j, i) for i, j in A.zeros))


@lower_getattr(MatrixType, "mT")
def _transpose(context: Any, builder: Any, kind: MatrixType, value: Any) -> Any:
    emit = Emitter(context, builder, kind.wide)
    return emit.pack([list(column) for column in zip(*emit.unpack(value, kind), strict=True)])
