"""Run the event loop as the Python that it is, for debugging. It gives the results of the compiled loop.

Each array is a view of the same memory that checks every index, as compiled code does not.
"""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from relgraph.simulation.event_loop import loop, timers
from relgraph.simulation.event_loop.records import FIELDS, SINGLE, Memory


class _Checked:
    """An array that refuses an index past its end, and a negative one, which stands for none."""

    __slots__ = ("_items", "_name")

    def __init__(self, name: str, array: npt.NDArray[Any]) -> None:
        self._name = name
        self._items = (_c_type(FIELDS[name]) * array.size).from_address(array.ctypes.data)

    def _checked(self, index: int) -> int:
        if not 0 <= index < len(self._items):
            raise IndexError(f"{self._name}[{index}] is outside its {len(self._items)} items.")
        return index

    def __getitem__(self, index: int) -> Any:
        return self._items[self._checked(index)]

    def __setitem__(self, index: int, value: float) -> None:
        self._items[self._checked(index)] = value

    def span(self, first: int, count: int) -> int:
        self._checked(first + count - 1)
        return ctypes.addressof(self._items) + self._checked(first) * FIELDS[self._name].itemsize


@functools.cache
def _c_type(item: np.dtype[Any]) -> Any:
    return np.ctypeslib.as_ctypes_type(item)


def run(arrays: Mapping[str, npt.NDArray[Any]]) -> None:
    """Carry out the task in some arrays."""
    memory = Memory()
    vars(memory).update({name: _Checked(name, array) for name, array in arrays.items()})
    vars(memory).update({name: getattr(memory, name)[0] for name in SINGLE})
    vars(memory).update({name: functools.partial(getattr(timers, name), memory) for name in timers.PROVIDED})
    loop.run_rows(memory)
