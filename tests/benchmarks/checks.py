"""Checks and lumping of large models. The error of a lumping is its number of surplus states."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

import relgraph as rg
from tests.benchmarks.harness import Row, best_of


def identical_units(units):
    size = 2**units
    src, bit = np.repeat(np.arange(size), units), np.tile(1 << np.arange(units), size)
    Q = sparse.csr_array((np.where(src & bit, 1.0, 0.001), (src, src ^ bit)))
    return rg.compile(rg.from_generator(Q, up=np.bitwise_count(np.arange(size)) < 4))


def mirrored_chain(size):
    Q = sparse.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1])
    return rg.compile(rg.from_generator(Q, up=np.abs(np.arange(size) - (size - 1) / 2) > 1))


def rows(small: bool) -> Iterator[Row]:
    checked, units, length = (10, 8, 1000) if small else (20, 16, 100_000)
    seconds, report = best_of(1, identical_units(checked).check)
    yield Row(f"check(), {checked} units, {2**checked:,} states", seconds, note=" ".join(report.notes))
    for work, model, wanted in (
        (f"{units} identical units, {2**units:,} states", identical_units(units), units + 1),
        (f"mirrored birth-death chain, {length:,} states", mirrored_chain(length), length // 2),
    ):
        seconds, lumped = best_of(3, model.lumped)
        yield Row(f"lumped(), {work}", seconds, error=abs(len(lumped.states) - wanted))
