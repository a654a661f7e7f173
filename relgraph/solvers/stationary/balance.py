"""Balance equations of a chain given by non-negative sparse weights with an empty diagonal.

The weights may be rates or jump probabilities. Each function also returns an estimate of the largest
relative error of any entry of its answer. Methods are tried from the cheapest on, until one is accurate.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.numerics import elimination
from relgraph.numerics.compressed import closed_part
from relgraph.numerics.dissection import dissect
from relgraph.numerics.reachability import ordered_classes, reachable
from relgraph.solvers.stationary import acyclic, aggregation, gauss_seidel, multifrontal
from relgraph.solvers.stationary.gauss_seidel import GaussSeidel
from relgraph.solvers.stationary.state_reduction import StateReduction
from relgraph.solvers.stationary.vector import SMALLEST, TARGET, StationaryVector, rounding

# Up to this size, dense elimination costs less than setting up a sparse method.
_MOST_DENSE_STATES = 500
# One dense factorisation solves for all starts, so with many it pays until memory is the limit.
_MOST_DENSE_STATES_FOR_MANY_STARTS = 6000
# Classes up to this size are solved together in batches, to spare the overhead of each.
_TINY_CLASS = 24
# A sparse elimination is tried before aggregation below the first cost, and after it below the second.
_CHEAP_OPERATIONS = 4e10
_MOST_OPERATIONS = 2e12
# Bounds the work of the last resort, state reduction in extended range.
_MOST_WIDE_LINKS = 2e8
# What underflow may add to an inflow, as a multiple of `SMALLEST`.
_UNDERFLOW_INFLOW = 1e-25


def visits(weights: Sparse, exits: Floats, start: Floats) -> tuple[Floats, float]:
    """Solve x (D - W) = start, where D holds the row sums of W plus `exits`.

    Every state must lead to an exit. `start` is not negative, and may hold several rows. An entry
    past the range of floats is infinite.
    """
    rows, size = np.atleast_2d(start), len(exits)
    small = size <= min(_MOST_DENSE_STATES * len(rows) ** 0.5, _MOST_DENSE_STATES_FOR_MANY_STARTS)
    x, error = _dense(weights.toarray(), exits, rows) if small else None, rounding(size)
    if x is None:
        x, error = _class_by_class(_cleaned(weights), exits, rows)
    return x.reshape(np.shape(start)), error


def stationary(weights: Sparse) -> tuple[Floats, float]:
    """Solve x (D - W) = 0 with x summing to 1, for an irreducible chain."""
    size = weights.shape[0]
    if size <= _MOST_DENSE_STATES:
        dense = weights.toarray()
        if (others := _dense(dense[1:, 1:], dense[1:, 0], dense[:1, 1:])) is not None:
            x = np.append(1.0, others)
            return x / x.sum(), rounding(size)
    return _best(_cleaned(weights), None)


def stationary_if_plainly_irreducible(weights: Sparse) -> tuple[Floats, float] | None:
    """The same for any large chain whose order of states shows it irreducible, or else None."""
    prepared = gauss_seidel.if_plainly_irreducible(weights) if weights.shape[0] > _MOST_DENSE_STATES else None
    return None if prepared is None else _best(weights, None, prepared)


def stationary_by_class(weights: Sparse, label: Ints) -> tuple[Floats, float]:
    """The same for a chain of closed classes, numbered from 0 by `label`, with x summing to 1 in each."""
    sizes = np.bincount(label)
    if len(sizes) == 1:
        return stationary(weights)
    x, errors = np.empty(len(label)), [rounding(_TINY_CLASS)]
    tiny = np.flatnonzero(sizes[label] <= _TINY_CLASS)
    together = StateReduction(_cleaned(weights[tiny][:, tiny]))
    together.complete()
    values = together.expanded().values
    x[tiny] = (values / values.sums(label[tiny], len(sizes))[label[tiny]]).floats()
    order, ends = np.argsort(label, kind="stable"), np.cumsum(sizes)
    weights = weights[order][:, order]
    for index in np.flatnonzero(sizes > _TINY_CLASS):
        members = slice(ends[index] - sizes[index], ends[index])
        x[order[members]], error = stationary(weights[members, members])
        errors.append(error)
    return x, max(errors)


def _cleaned(weights: Sparse) -> Sparse:
    """A CSR array without stored zeros."""
    weights = sparse.csr_array(weights)
    if not weights.data.all():
        weights = weights.copy()
        weights.eliminate_zeros()
    return weights


def _dense(weights: Floats, exits: Floats, rows: Floats) -> Floats | None:
    """The visits by dense elimination, or None if the range of floats may have spoilt them."""
    with np.errstate(all="ignore"):
        found = elimination.visits(weights, exits, np.vstack([rows, np.ones(len(exits))]))
        x, spread = found[:-1], found[-1]
        top = x.max(initial=1.0)
        # Underflow is a tiny inflow to any state, and the last row shows what such an inflow grows to.
        harmless = spread * top * _UNDERFLOW_INFLOW <= np.maximum(x / SMALLEST, min(top, 1e100))
    return x if top < 1 / SMALLEST and np.isfinite(spread).all() and harmless.all() else None


def _class_by_class(weights: Sparse, exits: Floats, rows: Floats) -> tuple[Floats, float]:
    """Solve each large class, and each run of tiny ones, after all that lead to it."""
    label = ordered_classes(weights)
    if not label.any():
        return _restarted(weights, exits, rows, is_one_class=True)
    order = np.argsort(label, kind="stable")
    weights, exits, x, label = weights[order][:, order], exits[order], rows[:, order] * 1.0, label[order]
    large = np.bincount(label)[label] > _TINY_CLASS
    cuts = np.flatnonzero((np.diff(label) != 0) & (large[1:] | large[:-1])) + 1
    error = 0.0
    for first, end in itertools.pairwise([0, *cuts.tolist(), len(label)]):
        run = slice(first, end)
        inside, onward = weights[run, run], weights[run, end:].tocoo()
        leaving = exits[run] + np.bincount(onward.row, onward.data, end - first)
        if large[first]:
            x[:, run], added = visits(inside, leaving, x[:, run])
        else:
            x[:, run], added = _tiny_classes(inside, leaving, x[:, run], label[run])
        np.add.at(x.T, end + onward.col, (x[:, first + onward.row] * onward.data).T)
        error += added
    return x[:, np.argsort(order)], error


def _tiny_classes(weights: Sparse, exits: Floats, rows: Floats, label: Ints) -> tuple[Floats, float]:
    with np.errstate(all="ignore"):
        x = np.array(list(map(acyclic.solver(weights, exits, label), rows)))
    return (x, rounding(len(exits))) if np.isfinite(x).all() else _restarted(weights, exits, rows)


def _restarted(
    weights: Sparse, exits: Floats, rows: Floats, is_one_class: bool = False
) -> tuple[Floats, float]:
    """Visits are the long run of the chain in which each exit leads, through one more state, to the start."""
    x, worst = np.zeros(rows.shape), 0.0
    # The added state is left quickly, so that it is not taken for a likely one.
    speed = float((weights @ np.ones(len(exits)) + exits).max())
    for index in np.flatnonzero(rows.any(axis=1)):
        total = rows[index].sum()
        kept = np.arange(len(exits)) if is_one_class else np.flatnonzero(reachable(weights, rows[index] > 0))
        inside = weights if len(kept) == len(exits) else closed_part(weights, kept)
        found, error = _best(_with_restart(inside, exits[kept], rows[index, kept] / total * speed), 0)
        with np.errstate(over="ignore"):
            x[index, kept], worst = found[1:] * (total / speed), max(worst, error)
    return x, worst


def _with_restart(weights: Sparse, exits: Floats, entering: Floats) -> Sparse:
    """The chain with a new first state, which `exits` lead to and which is left at the rates `entering`."""
    entered, leaving = np.flatnonzero(entering), np.flatnonzero(exits)
    places = np.append(np.zeros_like(entered), weights.indptr[leaving])
    data = np.insert(weights.data, places, np.append(entering[entered], exits[leaving]))
    indices = np.insert(weights.indices + 1, places, np.append(entered + 1, np.zeros_like(leaving)))
    bounds = np.append(0, weights.indptr + np.cumsum(np.append(len(entered), exits != 0)))
    return sparse.csr_array((data, indices, bounds.astype(indices.dtype)), shape=(len(exits) + 1,) * 2)


def _best(weights: Sparse, unit: int | None, prepared: GaussSeidel | None = None) -> tuple[Floats, float]:
    """`StationaryVector.scaled` of the first attempt that is accurate, or else of the most accurate."""
    results = []
    for vector in _attempts(weights, prepared):
        results.append(vector.scaled(unit))
        if results[-1][1] <= 2 * (TARGET + rounding(weights.shape[0])):
            break
    return min(results, key=lambda result: result[1])


def _attempts(weights: Sparse, prepared: GaussSeidel | None) -> Iterator[StationaryVector]:
    if weights.shape[0] > _MOST_DENSE_STATES:
        yield from gauss_seidel.attempts(weights, prepared)
    reduction = StateReduction(weights)
    reduction.thin_out()
    if not reduction.is_complete:
        yield from map(reduction.expanded, _attempts_on_core(reduction.jumps()))
        reduction.complete(_MOST_WIDE_LINKS)
    if reduction.is_complete:
        yield reduction.expanded()


def _attempts_on_core(jumps: Sparse) -> Iterator[StationaryVector]:
    plan = dissect(jumps)
    if plan is None or plan.operations > _CHEAP_OPERATIONS:
        yield aggregation.stationary(jumps)
    if plan is not None and plan.operations <= _MOST_OPERATIONS:
        yield from multifrontal.stationary(plan, jumps)
