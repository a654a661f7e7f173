"""Symmetric tensors, which hold the joint density of identical timers with one entry for each multiset.

Multisets are sorted rows of phases, in colexicographic order. Raising one phase then always gives a later
multiset, which is what makes the generator triangular.
"""

import functools
import math

import numpy as np
from scipy import special

from relgraph._support.arrays import Ints


def count(phases: int, copies: int) -> int:
    """The number of multisets."""
    return math.comb(phases + copies - 1, copies)


@functools.lru_cache(maxsize=64)
def multisets(phases: int, copies: int) -> Ints:
    """A row for each multiset."""
    if not copies:
        return np.zeros((1, 0), dtype=np.int16)
    shorter = multisets(phases, copies - 1)
    counts = [count(last + 1, copies - 1) for last in range(phases)]
    first = np.concatenate([shorter[:rows] for rows in counts])
    return np.column_stack([first, np.arange(phases, dtype=np.int16).repeat(counts)])


@functools.lru_cache(maxsize=64)
def removals(phases: int, copies: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Each way to take one phase out of a multiset, in the order of the multisets.

    The four arrays are the multiset, the phase, how often it is in there, and the multiset that is left.
    """
    rows = multisets(phases, copies)
    # A sorted row's place is a sum of binomial coefficients, one for each of its entries.
    places = np.arange(copies)
    binomials = np.rint(special.comb(np.arange(phases)[:, None] + places, places + 1)).astype(np.int64)
    staying, moving = binomials[rows, places], binomials[rows, np.maximum(places - 1, 0)]
    left = (staying.cumsum(axis=1) - staying) + (moving.sum(axis=1, keepdims=True) - moving.cumsum(axis=1))
    multiset, place = np.nonzero(np.diff(rows, axis=1, prepend=-1))
    times = np.diff(multiset * copies + place, append=len(rows) * copies)
    return multiset, rows[multiset, place].astype(np.intp), times, left[multiset, place]
