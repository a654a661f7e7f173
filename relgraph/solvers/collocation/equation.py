"""The collocation equations on one mesh, solved period by period or for the long run.

The unknowns are the *entries*: the chances with which each stay begins, by panel, stay and slot. They give
the *columns* of all stays, by panel, column and slot, and those give the next entries.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from relgraph._support.arrays import Floats, Sparse
from relgraph._support.work import spend
from relgraph.numerics.compressed import entries_of, forward_substitution
from relgraph.solvers.collocation.convolution import OVER_A_PERIOD, TO_PAIRS, Convolution
from relgraph.solvers.collocation.mesh import END, ORDER, Mesh, Unsuitable
from relgraph.solvers.collocation.schedule import Schedule

# GMRES aims near rounding. A process that forgets its start within some periods needs few steps.
_RESIDUAL, _MOST_STEPS = 1e-14, 60
# Further steps of the map itself, which give small entries their digits from the large ones.
_POLISHING = 4
# The work for each entry of the matrices: of the factorisation, and of one period. And a period's overhead.
_WORK_OF_FACTORISING, _WORK_OF_A_PRODUCT, _WORK_OF_A_PERIOD = 1e-7, 2e-9, 1.5e-4
# The work of one far lag of one stay in one period.
_WORK_OF_A_FAR_LAG = 1e-6


class Flows(NamedTuple):
    """The `entries` and `columns` of some periods, which are their first axis."""

    entries: Floats
    columns: Floats


class MeshEquation:
    """The equations of a `schedule` on a `mesh`, from a convolution for each stay."""

    def __init__(self, schedule: Schedule, convolutions: list[Convolution], mesh: Mesh) -> None:
        self._schedule, self._convolutions, self._mesh = schedule, convolutions, mesh
        self.entry_shape = (mesh.size, len(convolutions), ORDER + 1)
        self._column_shape = (mesh.size, len(schedule.process.period_of), ORDER + 2)
        self._routing = self._routes()
        self._near = {
            (stay, lag): convolution.blocks(mesh, lag)
            for stay, convolution in enumerate(convolutions)
            for lag in convolution.near
        }
        numbers = sum(blocks.values.size for blocks in self._near.values())
        self._work = _WORK_OF_A_PERIOD + _WORK_OF_A_PRODUCT * numbers
        spend(_WORK_OF_FACTORISING * numbers)
        self._to_entries = {lag: self._routing @ self._routed(lag) for lag in {lag for _, lag in self._near}}
        self._within_a_period = _block_substitution(self._to_entries.pop(0), mesh.size)
        self._lasting = [stay for stay, convolution in enumerate(convolutions) if convolution.far.any()]
        self._interpolation = OVER_A_PERIOD.lagrange(mesh.times / mesh.period)

    def _routed(self, lag: int) -> Sparse:
        """The map from the entries of one period to the columns that make entries so many periods later."""
        (_, stays, inputs), (panels, columns, outputs) = self.entry_shape, self._column_shape
        process, parts = self._schedule.process, []
        is_routed = np.diff(self._routing.tocsc().indptr).reshape(self._column_shape).any(axis=2)
        for stay in (stay for stay in range(stays) if (stay, lag) in self._near):
            targets, sources, values = self._near[stay, lag]
            block, column = np.nonzero(is_routed[targets, process.columns_of(stay)])
            row = targets[block] * columns + process.bounds[stay] + column
            parts.append((row, sources[block] * stays + stay, values[block, :, :, column]))
        rows, places, data = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        bounds = np.searchsorted(rows[order], np.arange(panels * columns + 1))
        shape = (panels * columns * outputs, panels * stays * inputs)
        return sparse.bsr_array((data[order], places[order], bounds), shape=shape)

    def _routes(self) -> Sparse:
        """The map from the columns to the entries that they make in the same panel."""
        schedule, mesh = self._schedule, self._mesh
        entries = np.arange(np.prod(self.entry_shape)).reshape(self.entry_shape)
        columns = np.arange(np.prod(self._column_shape)).reshape(self._column_shape)
        column, target, factor = schedule.process.entries
        weights = np.column_stack([mesh.weights, np.ones(mesh.size)])[:, None] * factor[:, None]
        # The chance of a state gives a density of exponential exits, and no point mass.
        weights[:, schedule.layout.is_held[column], END] = 0
        date, ended, begun = np.nonzero(schedule.moves)
        panel = mesh.ending_at(schedule.dates)[date]
        rows = np.append(entries[:, target], entries[panel, begun, END])
        places = np.append(columns[:, column, : END + 1], columns[panel, schedule.process.bounds[ended], END])
        values = np.append(weights, schedule.moves[date, ended, begun])
        return sparse.csr_array((values, (rows, places)), shape=(entries.size, columns.size))

    def _condensed(self, entries: Floats, stay: int) -> Floats:
        """What a stay's entries give at a far lag, for each node of the lag and each node of the period."""
        chances = entries.reshape(self.entry_shape)[:, stay]
        return np.asarray((np.tensordot(chances, self._interpolation[:, : END + 1], 2) @ TO_PAIRS).T)

    def _add_far(self, columns: Floats, stay: int, at_nodes: Floats) -> None:
        """Add a stay's columns, given at the nodes of the period."""
        values = (self._interpolation @ at_nodes).swapaxes(1, 2)
        values[:, self._convolutions[stay].profile.held :, END:] = 0
        columns.reshape(self._column_shape)[:, self._schedule.process.columns_of(stay)] += values

    def marched(self, added: Floats) -> Flows:
        """The flows of as many periods as `added` has. That holds the entries that come from outside."""
        count = len(added)
        spend(count * (self._work + _WORK_OF_A_FAR_LAG * len(self._lasting) * count / 2))
        entries, columns = added.reshape(count, -1).copy(), np.zeros((count, self._routing.shape[1]))
        # The latest period comes first, so that those before each period are in the order of their lags.
        history = {stay: np.zeros((count, *TO_PAIRS.shape[:0:-1])) for stay in self._lasting}
        for period in range(count):
            for lag, matrix in self._to_entries.items():
                if lag <= period:
                    entries[period] += matrix @ entries[period - lag]
            for stay, condensed in history.items():
                far = self._convolutions[stay].far[: max(period - 1, 0)]
                earlier = condensed[count - period + 1 :][: len(far)]
                self._add_far(columns[period], stay, np.tensordot(earlier, far, ((0, 1), (0, 1))))
            entries[period] = self._within_a_period(entries[period] + self._routing @ columns[period])
            for stay, condensed in history.items():
                condensed[count - 1 - period] = self._condensed(entries[period], stay)
        flows = Flows(entries.reshape(added.shape), columns.reshape(count, *self._column_shape))
        self._add_near(flows, is_steady=False)
        return flows

    def _add_near(self, flows: Flows, is_steady: bool) -> None:
        """Add to the columns what the near lags give. For each panel that is one product over all periods."""
        count = len(flows.entries)
        for (stay, lag), (targets, sources, values) in self._near.items():
            first = 0 if is_steady else min(lag, count)
            entries = np.ascontiguousarray(flows.entries[: count - first, :, stay].transpose(1, 2, 0))
            columns = flows.columns[first:, :, self._schedule.process.columns_of(stay)]
            bounds = np.searchsorted(targets, np.arange(self._mesh.size + 1))
            for panel in np.flatnonzero(np.diff(bounds)).tolist():
                own = slice(bounds[panel], bounds[panel + 1])
                columns[:, panel] += np.tensordot(values[own], entries[sources[own]], ((0, 2), (0, 1))).T

    def steady(self, added: Floats | None = None) -> tuple[Flows, Flows]:
        """The flows that are the same in every period, with entries that sum to 1; and a last change of them.

        With entries `added` from outside, it is the change that they make, whose sum is about theirs.
        """
        size = self._routing.shape[0]
        shape = self._next(np.full(size, 1 / size))
        shape /= shape.sum()
        outside = np.zeros(size) if added is None else self._within_a_period(added.ravel())
        total = 1.0 if added is None else 0.0

        def step(entries: Floats) -> Floats:
            return np.asarray(self._next(entries) + outside + shape * (total - entries.sum()))

        operator = linalg.LinearOperator(
            (size, size), lambda x: x - self._next(x) + shape * x.sum(), dtype=float
        )
        entries = linalg.gmres(
            operator, outside + total * shape, rtol=_RESIDUAL, atol=0, restart=_MOST_STEPS, maxiter=1
        )[0]
        for _ in range(_POLISHING):
            entries = step(entries)
        return self._repeated(entries), self._repeated(step(entries) - entries)

    def _from_far(self, entries: Floats) -> Floats:
        """The columns that these entries give over all far lags."""
        columns = np.zeros(self._routing.shape[1])
        for stay in self._lasting:
            self._add_far(columns, stay, self._condensed(entries, stay).T @ self._convolutions[stay].far[0])
        return columns

    def _next(self, entries: Floats) -> Floats:
        """The entries that follow from these in every earlier period."""
        spend(self._work)
        near = sum(matrix @ entries for matrix in self._to_entries.values())
        return np.asarray(self._within_a_period(near + self._routing @ self._from_far(entries)))

    def _repeated(self, entries: Floats) -> Flows:
        flows = Flows(
            entries.reshape(1, *self.entry_shape), self._from_far(entries).reshape(1, *self._column_shape)
        )
        self._add_near(flows, is_steady=True)
        return flows


def _block_substitution(matrix: Sparse, panels: int) -> Callable[[Floats], Floats]:
    """The function from b to the x of x = b + matrix @ x, where no panel depends on a later one.

    Each panel's inflow from earlier ones is an unknown too, followed by the panel's own solution. That makes
    one triangular system.
    """
    size, (row, column, value) = matrix.shape[0] // panels, entries_of(matrix.tocsr())
    panel, earlier = row // size, column // size
    is_own, own = panel == earlier, np.zeros((panels, size, size))
    own[panel[is_own], row[is_own] % size, column[is_own] % size] = value[is_own]
    try:
        inverses = np.linalg.inv(np.eye(size) - own)
    except np.linalg.LinAlgError:
        raise Unsuitable("Some stays follow one another in no time.") from None
    block, down, across = np.nonzero(inverses)
    rows = np.append((row + size * panel)[~is_own], size * (2 * block + 1) + down)
    columns = np.append((column + size * (earlier + 1))[~is_own], 2 * size * block + across)
    values = np.append(value[~is_own], inverses[block, down, across])
    order = np.argsort(rows, kind="stable")
    bounds = np.searchsorted(rows[order], np.arange(2 * size * panels + 1))
    triangle = values[order], columns[order].astype(np.int32), bounds.astype(np.int32)
    substitute = forward_substitution(sparse.csr_array(triangle, shape=(2 * size * panels,) * 2))

    def solved(given: Floats) -> Floats:
        both = np.zeros((panels, 2, size))
        both[:, 0] = given.reshape(panels, size)
        substitute(both.ravel())
        return both[:, 1].ravel()

    return solved
