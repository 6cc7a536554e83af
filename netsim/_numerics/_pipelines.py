"""Numba pipelines that shorten the first compile. Only this file builds on Numba's internals.

Importing it fails if they are missing, and netsim then uses plain `njit`.
"""

from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes

_NEWEST_TRIED = (0, 68)
_build_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline


class _SmallCode(lowering.Lower):
    """Stops LLVM unrolling loops that run a handful of times."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is only linked into kernels, so that optimising and assembling it is wasted."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _pipeline(small: bool, link_only: bool) -> type:
    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"netsim_lowering_{small}_{link_only}"
        lowering_class = _SmallCode if small else lowering.Lower

        def run_pass(self, state: Any) -> Any:
            if not link_only or numba.version_info.short > _NEWEST_TRIED:
                return super().run_pass(state)
            state.library = _LinkOnly(state.targetctx.codegen(), state.func_id.func_qualname)
            state.flags.no_compile = True
            super().run_pass(state)
            # Numba files a function under its entry point, which must be a built-in of its own.
            state["cr"] = lowered = state["cr"]._replace(cfunc=object().__sizeof__)
            state.targetctx.insert_user_function(lowered.cfunc, lowered.fndesc, [state.library])
            return True

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            pipeline = _build_pipeline(self.state)
            pipeline.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, description)
                for step, description in pipeline.passes
            ]
            pipeline.finalize()
            return [pipeline]

    return Compiler


SMALL = {"pipeline_class": _pipeline(small=True, link_only=False)}
LINKED = {"pipeline_class": _pipeline(small=False, link_only=True)}
