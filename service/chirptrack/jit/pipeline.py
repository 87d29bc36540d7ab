"""Numba's passes from a kernel's bytecode to its instructions, with what we add and what we leave out."""

from typing import Any

from numba import types
from numba.core import compiler, registry, typed_passes, untyped_passes

from chirptrack.jit.ranges import OwnRanges


def holds_arrays(kind: types.Type) -> bool:
    return bool(registry.cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


class _RememberingContext:
    """A typing context that works out each kind of call once. Numba's own starts afresh at every `a + b`."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if (signature := self._signatures.get(key)) is None:
            signature = self._context.resolve_function_type(function, arguments, keywords)
            # How an array is returned depends on whether the caller counts references.
            if signature is not None and not holds_arrays(signature.return_type):
                self._signatures[key] = signature
        return signature


_TYPING = _RememberingContext(registry.cpu_target.typing_context)
# For `with`, closures, comprehensions, `literally` and the fusing of array expressions, none of which kernels have.
_UNUSED_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
)


class Pipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _TYPING
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(OwnRanges, untyped_passes.IRProcessing)
        passes.passes = [(kind, name) for kind, name in passes.passes if kind not in _UNUSED_PASSES]
        passes.finalize()
        return [passes]
