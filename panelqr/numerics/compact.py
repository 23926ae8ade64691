"""Numba's compiler, with LLVM told to keep each function small.

LLVM would otherwise unroll, vectorise and inline loops that are already written in vectors. That
gains nothing, and takes most of a first fit's time.
"""

import gc
from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "panelqr_compact_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower


class CompactCompiler(compiler.CompilerBase):
    """For ``numba.njit(pipeline_class=...)``."""

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes so many objects that each full collection would search them all in vain.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _Lowering}
        pipeline.passes = [(swap.get(step, step), name) for step, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
