"""Pickle what a script or a notebook declares: lambdas, local classes, and functions that declare classes."""

import dis
import io
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType

import cloudpickle


def dumps(value: object) -> bytes:
    """Bytes that `pickle.loads` opens in another process."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle misses the globals that only a class body reads, such as `State` in a `System`."""

    def reducer_override(self, value: object) -> object:
        if type(value).__name__ == "Normal" and type(value).__module__.startswith("scipy.stats"):
            # Its __new__ without arguments makes a standard normal, so it would come back as that.
            return _blank, (type(value),), vars(value)
        reduced = super().reducer_override(value)
        if not isinstance(value, FunctionType) or reduced is NotImplemented:
            return reduced
        known = value.__globals__
        missed = {n: known[n] for n in _read_by_class_bodies(value.__code__) if n in known}
        make, arguments, state, items, entries, set_state = reduced
        return make, arguments, (set_state, state, missed), items, entries, _restore


def _blank(kind: type) -> object:
    return object.__new__(kind)


def _read_by_class_bodies(code: CodeType) -> Iterator[str]:
    """Names that a class body reads before it has set them."""
    assigned = set()
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME":
            assigned.add(step.argval)
        elif step.opname == "LOAD_NAME" and step.argval not in assigned:
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _read_by_class_bodies(constant)


def _restore(function: FunctionType, parts: tuple[Callable[..., None], object, dict[str, object]]) -> None:
    set_state, state, missed = parts
    set_state(function, state)
    function.__globals__.update(missed)
