"""numba's compiler, less the work that this package's functions do not need.

numba optimises each function together with all that it calls, and makes machine code of the lot.
So a function ten calls deep is compiled ten times. Here a callee stays LLVM code, and only a
function that Python calls is optimised and made machine code.
"""

import gc
from typing import Any, ClassVar

from llvmlite import binding
from numba.core import (
    codegen,
    compiler,
    compiler_machinery,
    config,
    typed_passes,
    types,
    untyped_passes,
)

# For closures, `with`, literal arguments, array expressions and parallel loops.
_UNUSED_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    untyped_passes.DeadBranchPrune,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.DumpParforDiagnostics,
)


class _Library(codegen.JITCodeLibrary):
    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        """That is left to the one pass over the whole."""
        module.data_layout = self._codegen._data_layout

    def _link_callees(self) -> None:
        """Take in each `_Callee` once, however indirect. Other libraries are left to numba."""
        reached: dict[Any, None] = {}  # in a fixed order
        waiting = list(self._linking_libraries)
        while waiting:
            library = waiting.pop()
            if library not in reached and isinstance(library, _Callee):
                waiting += library._linking_libraries
                self._final_module.link_in(library._final_module, preserve=True)
            reached[library] = None
        self._linking_libraries = [own for own in reached if not isinstance(own, _Callee)]


class _Callee(_Library):
    """One function's LLVM code, and the libraries that it calls."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba's own compiler compiles, which expects all callees inside."""
        whole = _Library(self._codegen, self.name)
        whole.add_linking_library(self)
        whole._link_callees()
        for library in whole._linking_libraries:
            whole._final_module.link_in(library._get_module_for_linking(), preserve=True)
        whole._finalized = True
        return whole._get_module_for_linking()

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that touches Python objects has a use for its environment."""


class _Entry(_Library):
    """A function that Python calls, with a private copy of each callee."""

    def finalize(self) -> None:
        self._own = {function.name for function in self.get_defined_functions()}
        self._link_callees()
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name not in self._own and function.name.startswith("_ZN"):
                # Not `internal`: the loader would offer the symbol to any code that numba compiles
                # later, though LLVM may have changed its signature.
                function.linkage = binding.Linkage.private
        # The hot loops are short, and in lanes already: unrolled they only take longer to compile.
        options = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        options.loop_unrolling = options.slp_vectorization = False
        options.loop_vectorization = bool(config.LOOP_VECTORIZE)
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Typing:
    """A typing context that resolves each operator once for each set of argument types."""

    _resolved: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, arguments, keywords)
        if (key := (function, *arguments)) not in self._resolved:
            self._resolved[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._resolved[key]


class Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state, manager = self.state, compiler_machinery.PassManager("streamhawkes")
        state.typingctx = _Typing(state.typingctx)
        kind = _Callee if state.flags.no_cpython_wrapper else _Entry
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        usual = compiler.DefaultPassBuilder.define_nopython_pipeline(state).passes
        manager.passes = [step for step in usual if step[0] not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        """The collector would search the compiler's many objects again and again."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()
