"""The numbers and arrays that `up(working)` is called with. On both, &, |, ^ and ~ are logical.

With plain integers, two pumps & one valve would be 2 & 1, which is 0.
"""

import math
import operator
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from relgraph.numerics.tracing import LOGICAL, ShiftsBits, applied_to_counts, truth


class _Use(threading.local):
    """Whether the rule that this thread is calling has used a logical operator."""

    is_logical = False


_USE = _Use()


class Unbracketed(Exception):
    """The result of & or | with a constant is compared, as Python reads `a >= 2 & b >= 1`."""


class Counts(np.ndarray[Any, Any]):
    """How many copies work in each of many states, or anything computed from that."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        args: Iterable[object],
        kwargs: Mapping[str, object],
    ) -> object:
        return _wrapped(function(*plain(args), **{name: plain(value) for name, value in kwargs.items()}))


class Count:
    """How many copies work in one state. It is no subclass of int, as `True & count` would then bypass it."""

    __slots__ = ("has_constant", "value")

    def __init__(self, value: Any, has_constant: bool = False) -> None:
        self.value, self.has_constant = value, has_constant

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # A rule may tell numbers from arrays by isinstance.
        return type(self.value)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.value, name)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __invert__(self) -> "Count":
        _USE.is_logical = True
        return Count(not self.value)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        return _ufunc(ufunc, method, inputs, options)

    __array_function__ = Counts.__array_function__


def with_counts(call: Callable[[Callable[[int], object]], object]) -> object:
    """What `call(make)` gives, where `make` turns an integer into the count that a rule sees.

    A rule that uses no logical operator gets true integers, so that `is True` and `match` work as usual.
    """
    _USE.is_logical = False
    try:
        value = call(Count)
    except ShiftsBits:
        return call(int)
    except Exception:
        if _USE.is_logical:
            raise
    else:
        if _USE.is_logical:
            return plain(value)
    return call(int)


def plain(value: Any) -> Any:
    """A value, or a list or tuple of them, as ordinary numbers and arrays."""
    if type(value) is Count:
        return value.value
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return np.asarray(value) if type(value) is Counts else value


def _wrapped(value: object) -> object:
    if type(value) in (int, bool, float):
        return Count(value)
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return value.view(Counts) if value.ndim else Count(value.item())
    return value


def _ufunc(ufunc: np.ufunc, method: str, inputs: tuple[object, ...], options: dict[str, Any]) -> object:
    # Dropping `out` makes `total += ...` rebind, as it does for numbers.
    options.pop("out", None)
    _USE.is_logical |= ufunc in LOGICAL
    operands = [truth(value) if ufunc in LOGICAL else value for value in inputs]
    return _wrapped(applied_to_counts(ufunc, *plain(operands), method=method, **options))


def _arithmetic(function: Callable[..., object]) -> Callable[..., object]:
    return lambda *operands: _wrapped(function(*map(plain, operands)))


def _comparison(function: Callable[[object, object], object]) -> Callable[[Count, object], object]:
    def compare(count: Count, other: object) -> object:
        if count.has_constant or (type(other) is Count and other.has_constant):
            raise Unbracketed
        return _wrapped(function(count.value, plain(other)))

    return compare


def _logical(ufunc: np.ufunc, function: Callable[[bool, bool], bool]) -> Callable[[Count, object], object]:
    def combine(count: Count, other: object) -> object:
        if type(other) not in (Count, bool, int):
            return ufunc(count, other)
        _USE.is_logical = True
        return Count(function(bool(count), bool(truth(other))), type(other) is int)

    return combine


def _shift(count: Count, other: object) -> NoReturn:
    raise ShiftsBits


def _define_operators() -> None:
    methods: dict[str, Callable[..., object]] = {"index": lambda count: int(operator.index(count.value))}
    for convert in (int, float, hash, repr, str):
        methods[convert.__name__] = lambda count, convert=convert: convert(count.value)
    methods["format"] = lambda count, spec: format(count.value, spec)
    for unary in (operator.neg, operator.pos, abs, round, math.floor, math.ceil, math.trunc):
        methods[unary.__name__] = _arithmetic(unary)
    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "divmod"):
        binary = getattr(operator, name, divmod)
        methods[name] = _arithmetic(binary)
        methods[f"r{name}"] = _arithmetic(lambda right, left, binary=binary: binary(left, right))
    for name in ("lt", "le", "eq", "ne", "ge", "gt"):
        methods[name] = _comparison(getattr(operator, name))
    for name in ("and", "or", "xor"):
        ufunc, function = getattr(np, f"bitwise_{name}"), getattr(operator, f"__{name}__")
        methods[name] = methods[f"r{name}"] = _logical(ufunc, function)
    methods.update(dict.fromkeys(["lshift", "rlshift", "rshift", "rrshift"], _shift))
    for name, method in methods.items():
        setattr(Count, f"__{name}__", method)


_define_operators()
