"""Numba's compiler, cut down for functions that make no array, since it is most of a first fit.

LLVM is told to keep each function small, as its loops are already written in vectors. A function
that only compiled code calls is optimised within its callers, and never alone.
"""

import gc
from typing import Any

from numba.core import codegen, compiler, compiler_machinery, typed_passes, untyped_passes

from panelqr.numerics.lowering import PlainLower

# No such function holds a function of its own, a ``with``, or arithmetic on whole arrays.
_NEEDLESS = (
    untyped_passes.InlineClosureLikes,
    untyped_passes.WithLifting,
    typed_passes.NopythonRewrites,
)


class _Whole(codegen.JITCodeLibrary):
    """Optimised in one pass. Numba's other two prune counts of references, and there are none."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else (made,)  # Numba 0.61 has none.
        passes.run(self._final_module, *builder)


class _Piece(_Whole):
    """Only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "panelqr_compact_lowering"

    @property
    def lowering_class(self) -> Any:
        return PlainLower

    def run_pass(self, state: Any) -> bool:
        state.flags = state.flags.copy()
        piece = state.flags.no_compile = state.flags.no_cpython_wrapper
        kind = _Piece if piece else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        super().run_pass(state)
        if piece:
            # Callers look a function up by its entry from Python, so it needs a built-in as a key.
            state["cr"] = state.cr._replace(cfunc={}.update)
            state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


class CompactCompiler(compiler.CompilerBase):
    """For ``numba.njit(pipeline_class=...)``."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._given = given

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes so many objects that each full collection would search them all in vain.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        except (AttributeError, TypeError):  # Numba's inner workings may change in any release.
            return compiler.Compiler(*self._given).compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _Lowering}
        steps = pipeline.passes
        pipeline.passes = [(swap.get(s, s), name) for s, name in steps if s not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]
