"""Compile a loop with numba, and keep the result on disk where that can be done."""

import contextlib
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def jitted(loop: Callable[_Arguments, _Result], **options: object) -> Callable[_Arguments, _Result]:
    """The compiled loop, which releases Python's lock. `options` are those of `numba.njit`."""
    import numba

    compiled = numba.njit(nogil=True, **options)(loop)
    # Where no folder can be written to, each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    function: Callable[_Arguments, _Result] = compiled
    return function
