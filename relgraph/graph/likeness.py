"""Keys that are equal for distributions, and for shares, that are certainly the same though built apart."""

import functools
import types
from collections.abc import Hashable

from relgraph.laws import Law, Mixture
from relgraph.laws.from_cdf import CdfLaw

# Functions that hold functions are followed this far, which also ends a recursive one.
_DEEPEST = 6


def law_key(law: Law) -> Hashable:
    """Equal for distributions of one family with the same parameters."""
    if isinstance(law, Mixture):
        return Mixture, tuple(map(law_key, law.laws)), law.weights
    if isinstance(law, CdfLaw):
        return CdfLaw, function_key(law.function), law.factor
    return _by_value(law)


def function_key(value: object, depth: int = 0) -> Hashable:
    """Equal for functions with the same code and the same values in it. Values alone could not prove that."""
    if depth < _DEEPEST and isinstance(value, types.FunctionType):
        code = value.__code__.replace(co_name="", co_qualname="", co_firstlineno=1, co_linetable=b"")
        try:
            held = tuple(cell.cell_contents for cell in value.__closure__ or ())
        except ValueError:
            return value
        parts = held, value.__defaults__, tuple((value.__kwdefaults__ or {}).items())
        return code, id(value.__globals__), function_key(parts, depth + 1)
    if depth < _DEEPEST and type(value) is functools.partial:
        return function_key((value.func, value.args, tuple(value.keywords.items())), depth + 1)
    if type(value) is tuple:
        return tuple(function_key(member, depth) for member in value)
    return _by_value(value)


def _by_value(value: object) -> Hashable:
    try:
        hash(value)
    except TypeError:
        return "the object at", id(value)
    return type(value), value
