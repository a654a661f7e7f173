"""The few steps of the loop that work on raw memory. Compiled, each is an instruction or two."""

import ctypes
import struct
from typing import Protocol

SERVER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_REAL, _WHOLE = struct.Struct("d"), struct.Struct("q")


class Words(Protocol):
    """An array of 64-bit words."""

    def span(self, first: int, count: int) -> int:
        """The address of some of them."""


def bits_of(number: float) -> int:
    """A float's bits as a whole number."""
    return int(_WHOLE.unpack(_REAL.pack(number))[0])


def from_bits(bits: int) -> float:
    """The inverse of `bits_of`."""
    return float(_REAL.unpack(_WHOLE.pack(bits))[0])


def call(address: int, argument: int) -> int:
    """Call the C function at `address`, from a whole number to a whole number."""
    return int(SERVER(address)(argument))


def copy_words(target: Words, to: int, source: Words, start: int, count: int) -> None:
    """Copy `count` words from `source[start:]` to `target[to:]`."""
    ctypes.memmove(target.span(to, count), source.span(start, count), _WHOLE.size * count)
