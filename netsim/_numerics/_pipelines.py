"""Numba pipelines that shorten the first compile. They build on Numba's internals.

Importing it fails if they are missing, and netsim then uses plain `njit`.
"""

from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes, untyped_passes

from ._short_code import ShortCode

_NEWEST_TRIED = (0, 68)
_IS_TRIED = numba.version_info.short <= _NEWEST_TRIED
# These rewrite closures and expressions on whole arrays, and kernels have neither.
_IDLE_PASSES = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites
_build_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline


_UsualCode: Any = ShortCode if _IS_TRIED else lowering.Lower


class _SmallCode(_UsualCode):
    """Stops LLVM unrolling loops that run a handful of times."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


class _Unassembled(codegen.JITCodeLibrary):
    """Code that is only linked into kernels, so that assembling it is wasted."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Unoptimised(_Unassembled):
    """Code that is optimised well enough as part of each kernel."""

    def _optimize_final_module(self) -> None:
        pass


class _Flags(compiler.Flags):
    """Numba hashes and compares the options at every operator, by listing them all afresh."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


def _pipeline(code: Any, library: Any = None) -> dict[str, type]:
    """The option of `njit` that lowers with the class `code` into a `library` to link."""

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"netsim_lowering_{code.__name__}_{library and library.__name__}"
        lowering_class = code

        def run_pass(self, state: Any) -> Any:
            if library is None or not _IS_TRIED:
                return super().run_pass(state)
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.flags.no_compile = True
            super().run_pass(state)
            # Numba files a function under its entry point, which must be a built-in of its own.
            state["cr"] = lowered = state["cr"]._replace(cfunc=object().__sizeof__)
            state.targetctx.insert_user_function(lowered.cfunc, lowered.fndesc, [state.library])
            return True

    class Compiler(compiler.CompilerBase):
        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            super().__init__(*arguments, **keywords)
            if _IS_TRIED:
                self.state.flags = _Flags(self.state.flags)

        def define_pipelines(self) -> list[Any]:
            pipeline = _build_pipeline(self.state)
            pipeline.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, description)
                for step, description in pipeline.passes
                if not (_IS_TRIED and step in _IDLE_PASSES)
            ]
            pipeline.finalize()
            return [pipeline]

    return {"pipeline_class": Compiler}


USUAL = _pipeline(_UsualCode)
SMALL = _pipeline(_SmallCode)
LINKED = _pipeline(_UsualCode, _Unoptimised)
UNROLLED = _pipeline(_UsualCode, _Unassembled)
