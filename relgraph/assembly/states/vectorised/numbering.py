"""Number the states of an assembly, which are rows of small integers, many at a time."""

import math

import numpy as np

from relgraph._support.arrays import Ints

_EMPTY = -1
# A power of 2, as multiplicative hashing needs. Small models never rehash.
_FIRST_TABLE_SIZE = 2**16
# Folds a word's high bits into its low ones, which a multiplication spreads furthest.
_MIXING_SHIFT = 29


class MixedRadixIndex:
    """Every row whose columns stay below `radices`. The first column changes fastest."""

    def __init__(self, radices: Ints, dtype: np.dtype[np.signedinteger]) -> None:
        self.size = math.prod(radices.tolist())
        self._radices, self._dtype = radices.astype(np.int32), dtype
        self._strides = (np.cumprod(radices) // radices).astype(np.int32)

    def rows(self, start: int, stop: int) -> Ints:
        """The rows with these numbers."""
        numbers = np.arange(start, min(stop, self.size), dtype=np.int32)
        rows = np.empty((len(numbers), len(self._radices)), dtype=self._dtype)
        # NumPy divides by one number many times faster than by an array.
        for column, radix in enumerate(self._radices):
            higher = numbers // radix
            rows[:, column], numbers = numbers - higher * radix, higher
        return rows

    def numbers(self, rows: Ints) -> Ints:
        """The number of each row."""
        return np.asarray(np.einsum("rc,c->r", rows, self._strides))


class HashIndex:
    """The rows met so far, in that order, in a hash table with linear probing."""

    def __init__(self, first: Ints) -> None:
        self.size, self.is_complete = 0, False
        self._width, self._dtype = first.shape[1], first.dtype
        self._words = np.zeros((0, -(-first[0].nbytes // 8)), dtype=np.uint64)
        self._factors = (
            np.random.default_rng(0).integers(2**64, size=self._words.shape[1], dtype=np.uint64) | 1
        )
        self._table = np.full(_FIRST_TABLE_SIZE, _EMPTY, dtype=np.int32)
        self.numbers(first)

    def rows(self, start: int, stop: int) -> Ints:
        """The rows with these numbers."""
        return self._words[start : min(stop, self.size)].view(self._dtype)[:, : self._width].copy()

    def numbers(self, rows: Ints) -> Ints:
        """The number of each row. Those that are new get the next ones."""
        words = np.zeros((len(rows), self._words.shape[1]), dtype=np.uint64)
        words.view(self._dtype)[:, : self._width] = rows
        # Once every state is known, a look-up must change nothing, as threads may share the index.
        if not self.is_complete:
            self._make_room(self.size + len(rows))
        numbers, pending = np.empty(len(rows), dtype=np.int32), np.arange(len(rows))
        places = self._places(words)
        while len(pending):
            new = self._claim(places)
            self._table[places[new]] = np.arange(self.size, self.size + len(new))
            self._words[self.size : self.size + len(new)] = words[new]
            self.size += len(new)
            numbers[pending] = found = self._table[places]
            other = (np.take(self._words, found, axis=0) != words).any(axis=1)
            pending, words, places = pending[other], words[other], (places[other] + 1) % len(self._table)
        return numbers

    def _places(self, words: Ints) -> Ints:
        mixed = (words ^ (words >> _MIXING_SHIFT)) @ self._factors
        return np.asarray(mixed >> (65 - len(self._table).bit_length()), dtype=np.int64)

    def _claim(self, places: Ints) -> Ints:
        """For each empty place among `places`, the first index that has it. The caller must fill it."""
        asking = np.flatnonzero(self._table[places] == _EMPTY)
        self._table[places[asking[::-1]]] = asking[::-1]
        return np.asarray(asking[self._table[places[asking]] == asking])

    def _make_room(self, size: int) -> None:
        if size > len(self._words):
            larger = np.empty((size + size // 2, self._words.shape[1]), dtype=np.uint64)
            larger[: self.size] = self._words[: self.size]
            self._words = larger
        # At most half full, linear probing stays short.
        if 2 * size > len(self._table):
            self._table = np.full(4 << size.bit_length(), _EMPTY, dtype=np.int32)
            pending, places = np.arange(self.size), self._places(self._words[: self.size])
            while len(pending):
                placed = self._claim(places)
                self._table[places[placed]] = pending[placed]
                pending, places = (
                    np.delete(pending, placed),
                    (np.delete(places, placed) + 1) % len(self._table),
                )
