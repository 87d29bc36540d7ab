"""Functions that kernels can call, and that write their own LLVM instructions."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.imputils import lower_builtin
from numba.core.typing import templates

Definition = tuple[types.Type, Callable[..., Any]] | None
"""For some types of argument: the result's type, and what writes the instructions. None refuses those types."""


def builtin(define: Callable[..., Definition], name: Any = None, *signatures: tuple[Any, ...]) -> Any:
    """Let kernels call `name`, by default the function itself. `define` is given the arguments' types.

    What it returns is called with Numba's context, LLVM's builder and the arguments' values.
    """
    name = name or define

    class Template(templates.AbstractTemplate):
        key, prefer_literal = name, True

        def generic(self, arguments: tuple[types.Type, ...], keywords: dict[str, Any]) -> Any:
            found = None if keywords else define(*arguments)
            return found and templates.signature(found[0], *arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = define(*signature.args)
        assert found
        return found[1](context, builder, *values)

    templates.infer_global(name, types.Function(Template))
    for signature in signatures or [(types.VarArg(types.Any),)]:
        lower_builtin(name, *signature)(lower)
    return name
