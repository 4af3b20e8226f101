"""numba's compiler, with each kernel optimised once. That saves a fifth of a first run.

numba optimises each helper and turns it into machine code, and then does both again for every
caller. Here a helper stays as LLVM's source until it is in a kernel. This uses numba's private API,
so `_compile` does without it wherever `applies` says no.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, config


def applies() -> bool:
    """Whether this numba and llvmlite have all that is overridden or called here."""
    overridden = "_optimize_functions", "_optimize_final_module", "_finalize_final_module"
    return (
        all(hasattr(codegen.JITCodeLibrary, name) for name in overridden)
        and hasattr(compiler.Compiler, "compile_extra")
        and hasattr(binding, "create_pass_builder")
    )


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


class KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_helpers: dict[tuple[Any, ...], Any] = {}


class HelperCompiler(compiler.Compiler):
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
        context.insert_user_function(token, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=token)
