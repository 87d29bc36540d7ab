"""Numba, made to optimise each kernel once.

Left to itself it optimises a function and makes its machine code, and does both again for each caller, and for each
caller of those. Here a kernel that another calls is only translated, and is optimised with the one that Python calls.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import caching, codegen, compiler, registry, typed_passes, untyped_passes
from numba.core.runtime import rtsys

from chirptrack.jit.builtins import Definition, builtin
from chirptrack.jit.cache import cache_folder
from chirptrack.jit.plain import OPTIONS
from chirptrack.jit.store import KernelFiles

_OPTIONS = {"nopython": True, **OPTIONS}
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


class _Passes(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [(kind, name) for kind, name in passes.passes if kind not in _UNUSED_PASSES]
        passes.finalize()
        return [passes]


def _holds_arrays(kind: types.Type) -> bool:
    return bool(registry.cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


class _Translated(codegen.JITCodeLibrary):
    """Instructions that wait to be linked into a caller."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Optimised(codegen.JITCodeLibrary):
    vectorised = False
    _optimize_functions = _Translated._optimize_functions

    def _optimize_final_module(self) -> None:
        # A loop that counts references cannot be vectorised, so those are pruned by a pass of their own.
        for vectorise in (False, True) if self.vectorised else (False,):
            tuning = llvm.create_pipeline_tuning_options(3 if vectorise else 2)
            tuning.loop_vectorization = tuning.loop_unrolling = vectorise
            tuning.slp_vectorization = False
            builder = llvm.create_pass_builder(self.codegen._tm, tuning)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)


def _borrowing(context: Any) -> Any:
    """A context whose kernels borrow Python's arrays if they return none. Owning each would double a call's cost."""

    def create_cpython_wrapper(library: Any, description: Any, *rest: Any, **options: Any) -> None:
        owning = context.subtarget(enable_nrt=_holds_arrays(description.restype))
        owning.create_cpython_wrapper(library, description, *rest, **options)

    return context.subtarget(create_cpython_wrapper=create_cpython_wrapper)


class _Locator(caching.InTreeCacheLocator):
    """Numba would otherwise want to write beside the source."""

    def get_cache_path(self) -> str:
        return str(cache_folder(Path(self._py_file).parent))


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = KernelFiles(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first spend half a second on importing what only compiling needs."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class Kernel(registry.CPUDispatcher):
    """A function that Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], vectorised: bool, inline: bool) -> None:
        class _OwnLibrary(_Passes):
            def compile_extra(self, function: Callable[..., Any]) -> Any:
                self.state.library = _Optimised(self.state.targetctx.codegen(), function.__qualname__)
                self.state.library.vectorised = vectorised
                self.state.library.enable_object_caching()
                self.state.targetctx = _borrowing(self.state.targetctx)
                return super().compile_extra(function)

        options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_OwnLibrary)
        self._cache, self._inline = _Cache(function), inline
        self._translate = functools.cache(self._translation)

    def stand_for(self, name: Any = None) -> Any:
        """Make kernels that call `name`, by default a new one, call this."""

        def define(*arguments: types.Type) -> Definition:
            result = self._translate(tuple(map(types.unliteral, arguments)))

            def call(context: Any, builder: Any, *values: Any) -> Any:
                context.add_linking_libs([result.library])
                return context.call_internal(builder, result.fndesc, result.signature, values)

            return result.signature.return_type, call

        return builtin(define, name)

    @functools.cached_property
    def _numba_type_(self) -> types.Type:
        """What Numba sees where a kernel calls this one."""
        name = self.stand_for()
        self.typingctx.refresh()
        self.targetctx.refresh()
        return self.typingctx.resolve_value_type(name)

    def _translation(self, arguments: tuple[types.Type, ...]) -> Any:
        flags = compiler.Flags()
        options = {"forceinline": self._inline, "_nrt": not self._inline}
        self.targetdescr.options.parse_as_flags(flags, _OPTIONS | options)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Translated(self.targetctx.codegen(), self.py_func.__qualname__)
        result = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, arguments, None, flags, {}, library, _Passes
        )
        if self._inline and _holds_arrays(result.signature.return_type):
            raise TypeError(f"{self.py_func.__qualname__} returns an array, so it cannot be an inline_kernel")
        return result


def define(function: Callable[..., Any], vectorised: bool = False, inline: bool = False) -> Kernel:
    return Kernel(function, vectorised, inline)


def share(function: Callable[..., Any]) -> None:
    define(function).stand_for(function)
