"""How the kernel's functions are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes

_COMPILED_IN = ("engines/layouts", "randomness", "rules/tables")  # modules whose constants the kernel holds


class _Lowering(lowering.Lower):
    """Forbids LLVM to unroll or vectorise loops of unknown length.

    Here they are short, so that only adds mispredicted branches. Worse, a helper's loops would be
    rewritten before inlining reveals their constant lengths, and then stay loops.
    """

    def post_lower(self) -> None:
        super().post_lower()
        module = self.builder.module
        hints = [
            module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")]),
            module.add_metadata([ir.MetaDataString(module, "llvm.loop.isvectorized"), ir.IntType(32)(1)]),
        ]
        place = {block: index for index, block in enumerate(self.builder.function.blocks)}
        loops: dict[Any, Any] = {}
        for block, index in place.items():
            for target in block.terminator.operands if block.is_terminated else ():
                if isinstance(target, ir.Block) and place[target] <= index:
                    if target not in loops:
                        loops[target] = node = ir.MDValue(module, [], name=str(len(module.metadata)))
                        node.operands = (node, *hints)  # a loop's node begins with itself
                    block.terminator.set_metadata("llvm.loop", loops[target])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "satwalk_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lowering


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_LoweringPass if stage is typed_passes.NativeLowering else stage, name)
            for stage, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


# Without reference counting (_nrt), arrays and records are passed at no cost.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "pipeline_class": _Pipeline}

# A helper is plain code to be inlined, so that constants passed to it fold away.
inlined: Any = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


@cache
def _fingerprint() -> bytes:
    package = Path(__file__).parent
    files = [*sorted(package.glob("*.py")), *(package.parents[1] / f"{name}.py" for name in _COMPILED_IN)]
    return b"".join(file.read_bytes() for file in files) + binding.get_host_cpu_name().encode()


def compiled(function: Callable[..., Any], signature: Any, variant: object = None) -> Any:
    """Compile a function that releases the GIL, or load it from numba's cache.

    numba would not notice a change in a helper's file, and processes that add different variants
    to one cache index can overwrite each other's. A name of its own for each variant mends both.
    """
    digest = hashlib.sha256(_fingerprint() + repr(variant).encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{digest}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher.enable_caching()
        dispatcher.compile(signature)
    except (OSError, RuntimeError):  # no writable cache folder, or a full disk
        dispatcher = numba.njit(signature, nogil=True, **_OPTIONS)(function)
    dispatcher.disable_compile()
    return dispatcher
