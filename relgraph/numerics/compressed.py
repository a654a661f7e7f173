"""Make, cut and apply CSR arrays. SciPy's general ways cost more than solving a small model does."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse

# The row, the column and the value of each entry.
Entries: TypeAlias = tuple[Ints, Ints, Floats]

# A small array is made by filling in a copy of an empty one, which is ten times as fast as SciPy's checks.
_MOST_ROWS_OF_A_BLANK = 1000


def assembled(row: Ints, column: Ints, value: Floats, shape: tuple[int, int]) -> Sparse:
    """The array with these entries; those in one place are added."""
    width = max(shape[1], 1)
    places = row.astype(np.int64) * width + column
    if (places[1:] <= places[:-1]).any():
        places, entry = np.unique(places, return_inverse=True)
        value = np.bincount(entry, value, len(places)).astype(float)
    bounds = places.searchsorted(np.arange(shape[0] + 1) * width).astype(np.int32)
    return from_rows(value.astype(float), (places % width).astype(np.int32), bounds, shape)


def from_rows(value: Floats, column: Ints, bounds: Ints, shape: tuple[int, int]) -> Sparse:
    """The array whose row i has the entries from `bounds[i]` up to `bounds[i + 1]`. Nothing is checked."""
    if shape[0] > _MOST_ROWS_OF_A_BLANK:
        return sparse.csr_array((value, column, bounds), shape=shape)
    array = object.__new__(sparse.csr_array)
    vars(array).update(vars(_blank(shape)))
    array.data, array.indices, array.indptr = value, column, bounds.astype(column.dtype, copy=False)
    return array


@functools.lru_cache(maxsize=256)
def _blank(shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array(shape)


def matrix(triples: Sequence[tuple[int, int, float]], rows: int, columns: int) -> Sparse:
    """The array with these (row, column, value) triples; those in one place are added."""
    row, column, value = np.array(triples, dtype=float).reshape(-1, 3).T
    return assembled(row, column.astype(int), value, (rows, columns))


def as_column(values: Floats) -> Sparse:
    """The array with these values as its one column."""
    rows = np.flatnonzero(values)
    return assembled(rows, np.zeros_like(rows), values[rows], (len(values), 1))


def sources(array: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.arange(array.shape[0], dtype=array.indices.dtype).repeat(array.indptr[1:] - array.indptr[:-1])


def entries_of(array: Sparse) -> Entries:
    """The stored entries."""
    return sources(array), array.indices, array.data


def selected(entries: Entries, kept: Bools) -> Entries:
    """Some of the entries."""
    return entries[0][kept], entries[1][kept], entries[2][kept]


def places_of(chosen: Ints, count: int) -> Ints:
    """For each number below `count`, its place in `chosen`, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def rows_of(array: Sparse, rows: slice) -> Floats:
    """Some rows, dense."""
    bounds = array.indptr[rows.start : rows.stop + 1]
    dense, stored = np.zeros((len(bounds) - 1, array.shape[1])), slice(bounds[0], bounds[-1])
    dense[np.arange(len(dense)).repeat(bounds[1:] - bounds[:-1]), array.indices[stored]] = array.data[stored]
    return dense


def renumbered(entries: Entries, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The array with each entry moved to `rows[row]` and `columns[column]`, or dropped where one is -1."""
    row, column = rows[entries[0]], columns[entries[1]]
    kept = (row >= 0) & (column >= 0)
    return assembled(row[kept], column[kept], entries[2][kept], shape)


def closed_part(array: Sparse, kept: Ints) -> Sparse:
    """The rows and columns `kept` of a square array, if those rows have entries in no other column."""
    rows, places = array[kept], np.empty(array.shape[0], dtype=array.indices.dtype)
    places[kept] = np.arange(len(kept))
    return sparse.csr_array((rows.data, places.take(rows.indices), rows.indptr), shape=(len(kept),) * 2)


def product_adder(array: Sparse) -> Callable[[Floats, Floats], object]:
    """A function that adds `array @ x` to y. For a small array, SciPy's dispatch costs twice the product."""
    if (product := _row_by_row_product()) is None:
        return lambda x, y: np.add(y, array @ x, out=y)
    return functools.partial(product, *array.shape, array.indptr, array.indices, array.data)


def forward_substitution(rows: Sparse) -> Callable[[Floats], object]:
    """A function that adds `rows @ x` to the last entries of x, a row at a time and in place.

    Each row may read only the entries before its own. With a square L, b thus becomes the x of x = b + L x.
    """
    given = rows.shape[1] - rows.shape[0]
    if _row_by_row_product() is not None:
        add_product = product_adder(rows)
        return lambda x: add_product(x, x[given:])
    from scipy.sparse.linalg import splu

    # SuperLU finds nothing to eliminate in a triangle, and lends only its compiled substitution.
    known, triangle = rows[:, :given], sparse.csc_array(sparse.eye_array(rows.shape[0]) - rows[:, given:])
    factors = splu(triangle, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return lambda x: np.copyto(x[given:], factors.solve(x[given:] + known @ x[:given]))


@functools.cache
def _row_by_row_product() -> Callable[..., object] | None:
    """SciPy's own loop for y += A x, if it is there and each row sees what those before it wrote to y."""
    try:
        from scipy.sparse._sparsetools import csr_matvec

        x = np.array([1.0, 0.0, 0.0])
        csr_matvec(2, 3, np.arange(3, dtype=np.int32), np.arange(2, dtype=np.int32), np.ones(2), x, x[1:])
    except (ImportError, TypeError, ValueError):
        return None
    return csr_matvec if x.all() else None
