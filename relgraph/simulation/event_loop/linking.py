"""Compile many small functions as one program.

numba optimises each function together with all that it calls, so a deep tree of calls is optimised many times
over, which took 40 s here. These functions are instead typed by their annotations and put into the library of
whatever calls them, which is optimised once.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import compiler
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global

from relgraph.simulation.event_loop.pointers import ARRAYS
from relgraph.simulation.event_loop.records import Memory, Reals

_Function = TypeVar("_Function", bound=Callable[..., Any])
_TYPES = {
    Any: ARRAYS,
    Memory: ARRAYS,
    Reals: types.CPointer(types.float64),
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    None: types.none,
}


def link(called: Callable[..., Any], function: Callable[..., Any], is_inlined: bool) -> None:
    """Have compiled code run `function` wherever it names `called`."""
    annotated = inspect.signature(function)
    signature = _TYPES[annotated.return_annotation](
        *(_TYPES[own.annotation] for own in annotated.parameters.values())
    )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = called

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature if len(arguments) == len(signature.args) and not keywords else None

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        library = context.active_code_library
        known = vars(library).setdefault("relgraph_functions", {})
        if function not in known:
            flags = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.nrt, flags.error_model, flags.forceinline = False, "numpy", is_inlined
            kinds = signature.args, signature.return_type
            known[function] = compiler.compile_extra(
                context.typing_context, context, function, *kinds, flags, {}, library
            ).fndesc
        return context.call_internal(builder, known[function], signature, arguments)

    infer_global(called, types.Function(Typing))
    lower_builtin(called, *signature.args)(lower)


def compiled(function: _Function) -> _Function:
    """Let compiled code call a function."""
    link(function, function, is_inlined=False)
    return function


def inlined(function: _Function) -> _Function:
    """The same for one that nearly every event calls. Its code is put where it is called."""
    link(function, function, is_inlined=True)
    return function


def in_place_of(called: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Have compiled code run a function wherever it names another."""

    def register(function: _Function) -> _Function:
        link(called, function, is_inlined=True)
        return function

    return register
