"""From numba's statements to LLVM's, with fewer for LLVM to clear away again.

numba keeps a variable in memory if it outlives its block, and zeroes it after its last use for the
sake of reference counts. It hands a helper each field of each array as an argument of its own.
Kernels count no references, and one of their variables can be a dozen arrays.
"""

import functools
from collections import Counter
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core import analysis, imputils, ir, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import ArgPacker, models
from numba.core.unsafe import eh


class _KernelLower(lowering.Lower):
    def init(self) -> None:
        super().init()
        if not _leaves_blocks_midway(self.func_ir):
            self._singly_assigned_vars |= _set_once_before_use(self.blocks)

    def delvar(self, name: str) -> None:
        pass


def _leaves_blocks_midway(function: Any) -> bool:
    """As `yield` does, and a call inside `try`."""
    return function.func_id.is_generator or any(
        isinstance(statement.value, ir.Global) and statement.value.value is eh.exception_check
        for block in function.blocks.values()
        for statement in block.find_insts(ir.Assign)
    )


def _set_once_before_use(blocks: dict[int, Any]) -> set[str]:
    """The variables that need no memory. Blocks are lowered in the order of their labels."""
    assignments = [
        (statement.target.name, label)
        for label, block in blocks.items()
        for statement in block.find_insts(ir.Assign)
    ]
    counts = Counter(name for name, _ in assignments)
    homes = {name: label for name, label in assignments if counts[name] == 1}
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    for label, names in analysis.compute_use_defs(blocks).usemap.items():
        for name in names & homes.keys():
            if homes[name] >= label or homes[name] not in dominators.get(label, ()):
                del homes[name]
    return set(homes)


class _Whole(tuple[Any, ...]):
    """The types of a helper's arguments, whose arrays and tuples are each passed as one value."""


def _passing_whole(context: Any) -> Any:
    manager = context.data_model_manager

    def lookup(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple | types.Array):
            return models.PrimitiveModel(manager, kind, context.get_value_type(kind))
        return manager.lookup(kind)

    def packer(kinds: Any) -> Any:
        whole = isinstance(kinds, _Whole)
        return ArgPacker(SimpleNamespace(lookup=lookup) if whole else manager, kinds)

    return context.subtarget(get_arg_packer=packer)


class _HelperLower(_KernelLower):
    def __init__(self, context: Any, library: Any, fndesc: Any, *rest: Any, **named: Any) -> None:
        fndesc.argtypes = _Whole(fndesc.argtypes)
        super().__init__(_passing_whole(context), library, fndesc, *rest, **named)


def call_to(helper: Any) -> Callable[..., Any]:
    """What writes a call to this compiled helper, in a kernel or any other function of numba's."""
    call = imputils.user_function(helper.fndesc, [helper.library])

    @functools.wraps(call)
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # A caller that counts references needs one of its own for an array that it gets back.
        result = call(_passing_whole(context), builder, signature, values)
        return imputils.impl_ret_borrowed(context, builder, signature.return_type, result)

    return write


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(typed_passes.NativeLowering):
    _name = "trackkit_kernel_lowering"
    lowering_class = _KernelLower


@register_pass(mutates_CFG=True, analysis_only=False)
class HelperLowering(typed_passes.NativeLowering):
    _name = "trackkit_helper_lowering"
    lowering_class = _HelperLower
