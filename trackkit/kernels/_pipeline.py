"""numba's compiler, less the work that a kernel has no use for.

numba optimises each helper and turns it into machine code, and then does both again for every
caller. Here a helper stays as LLVM's source until it is in a kernel, which is optimised once.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, config, typed_passes
from numba.core.compiler_machinery import register_pass

from trackkit.kernels._lowering import HelperLowering, KernelLowering, call_to


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        builder = binding.create_pass_builder(self._codegen._tm, options)  # noqa: SLF001
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    @property
    def calls_python(self) -> bool:
        """As `print` does. That needs the environment which comes with machine code."""
        return any(each.name == "numba_gil_ensure" for each in self._final_module.functions)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        if self.calls_python:
            super()._finalize_final_module()
        self._finalized = True


class _Remembering:
    """A typing context for one function, whose inference asks about each call again and again."""

    def __init__(self, context: Any) -> None:
        self._context, self._answers = context, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, named: Any) -> Any:
        key = function, tuple(kinds), tuple(dict(named).items())
        if self._answers.get(key) is None:
            self._answers[key] = self._context.resolve_function_type(function, kinds, named)
        return self._answers[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(typed_passes.NopythonTypeInference):
    _name = "trackkit_inference"

    def run_pass(self, state: Any) -> bool:
        context, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Rewrites(typed_passes.NopythonRewrites):
    """These serve new arrays, which no kernel makes, and the named fields of records."""

    _name = "trackkit_rewrites"

    def run_pass(self, state: Any) -> bool:
        named = any(isinstance(kind, types.StringLiteral) for kind in state.typemap.values())
        return named and super().run_pass(state)


class _Compiler(compiler.Compiler):
    lowering: type

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        own = {
            typed_passes.NopythonTypeInference: _Inference,
            typed_passes.NopythonRewrites: _Rewrites,
            typed_passes.NativeLowering: self.lowering,
        }
        pipeline.passes = [(own.get(step, step), words) for step, words in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(_Compiler):
    lowering = KernelLowering

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_helpers: dict[tuple[Any, ...], Any] = {}


class HelperCompiler(_Compiler):
    lowering = HelperLowering

    def compile_extra(self, function: Any) -> Any:
        """numba asks once for the kernels that call a helper, and again for the helpers that do."""
        key = function, self.state.args, self.state.flags.get_mangle_string()
        if key not in _helpers:
            _helpers[key] = self._compile(function)
        return _helpers[key]._replace(metadata={})  # Each asker writes its own timings there.

    def _compile(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _HelperLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Callers find a function by its entry point, which need not be one that can be entered.
        token = object().__sizeof__  # It must be a built-in function, and unlike any other.
        if compiled.library.calls_python:
            token = context.get_executable(compiled.library, compiled.fndesc, compiled.environment)
        context.insert_func_defn([(call_to(compiled), token, compiled.fndesc.argtypes)])
        return compiled._replace(entry_point=token)
