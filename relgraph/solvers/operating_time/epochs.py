"""The densities of a stream's first, second and later failures in operating time, by collocation.

Each follows from the one before by an integral: a convolution for a renewal process, and under Kijima's
type 1 one whose kernel depends on the time of the last failure, which fixes the virtual age (Kijima, 1989).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.numerics.piecewise import Mesh, distinct, refined, rule
from relgraph.solvers.operating_time.precision import OutOfReach, Precision

# Each failure of a stream is a column of its tables.
MOST_FAILURES = 2000
TOO_MANY_FAILURES = f"One of its parts may fail over {MOST_FAILURES:,} times by then."
# The most pairs of a node and a panel in the integrals, which bounds their memory, and those in a batch.
_MOST_PAIRS, _PAIRS_IN_A_BATCH = 1.5e6, 8000
# Up to so many nodes their matrix is kept dense.
_MOST_NODES_IF_DENSE = 1200
# A sum of more lives than this is smooth enough at the sums of their breaks; and so many sums are kept.
_ROUGH_SUMS, _MOST_BREAKS = 4, 200
# A panel of the first mesh spans so many quartile ranges of the time of a failure.
_PANEL_IN_SPREADS = 3.0
# The work of a mesh: its overhead, each number in the integrals, and each product with their matrix.
_WORK_OF_A_MESH, _WORK_OF_A_NUMBER, _WORK_OF_A_PRODUCT = 2e-3, 8e-9, 6e-10


class Run(NamedTuple):
    """The time to a failure, which does not come after `limit`.

    One that starts at the operating time u does so at the virtual age ``age + wear * u``.
    """

    law: Law
    limit: float = math.inf
    age: float = 0.0
    wear: float = 0.0

    def density(self, x: Floats, begun: Floats | float = 0.0) -> Floats:
        """At the lengths `x`, for runs that have `begun` at some times."""
        if not self.wear:
            return np.where(x < self.limit, self.law._pdf(x), 0.0)
        ages = self.age + self.wear * begun + np.zeros(len(x))
        survival = np.exp(self.law._log_sf(ages + x) - self.law._log_sf(ages))
        return np.where(survival > 0, survival * self.law._hazard(ages + x), 0.0)

    def breaks(self, end: float) -> Floats:
        """Where its density is not smooth, from 0 to before `end`."""
        breaks = self.law._breaks() - self.age
        breaks = np.append(breaks[(breaks > 0) & (breaks < self.limit)], [0.0, self.limit])
        return np.unique(breaks[breaks < end])


def cumulative_hazard(law: Law, x: Floats) -> Floats:
    """Minus the logarithm of a survival, with all its digits at both ends."""
    failed = law._cdf(x)
    return np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -law._log_sf(x))


def spread_of(law: Law) -> tuple[float, float]:
    """The median and the quartile range, which exist for every law."""
    low, median, high = law._ppf(np.array([0.25, 0.5, 0.75]))
    return float(median), float(high - low)


def resolving(law: Law, end: float, precision: Precision, edges: Floats | None = None) -> Mesh:
    """A mesh up to `end` on which a density is a polynomial. Its survival shows any peak between nodes."""
    breaks = Run(law).breaks(end)

    def find_rough(mesh: Mesh) -> Bools:
        density = law._pdf(mesh.nodes)
        misfits = mesh.misfits(np.column_stack([density, law._cdf(mesh.nodes)]))
        return precision.rough(mesh, density, misfits[:, 0], misfits[:, 1])

    marks = np.concatenate([breaks, [end], [] if edges is None else edges[edges < end]])
    return refined(Mesh(distinct(marks), precision.order), breaks, find_rough)


def epochs(
    firsts: Sequence[Run],
    later: Run,
    end: float,
    precision: Precision,
    weights: Callable[[int, Floats], Floats] | None = None,
) -> tuple[Mesh, Floats]:
    """A mesh, and densities with the axes node, first run and number of later runs, while they matter.

    `weights` says how much the density after so many later runs counts on panels with some starts.
    """
    lengths = _kernel_edges(later, end, precision)
    breaks = _sums([run.breaks(end) for run in firsts], later.breaks(end), end)
    table = np.zeros(0)

    def find_rough(mesh: Mesh) -> Bools:
        nonlocal table
        step = _transition(mesh, later, lengths)
        densities = [np.column_stack([run.density(mesh.nodes) for run in firsts])]
        weighted: list[Floats] = []
        starts = np.repeat(mesh.edges[:-1], mesh.order)
        while True:
            spend(_WORK_OF_A_PRODUCT * step.size)
            weight = 1.0 if weights is None else weights(len(weighted), starts)[:, None]
            weighted.append(densities[-1] * weight)
            mass = mesh.weights @ np.abs(weighted[-1]).sum(axis=1)
            if len(weighted) == 1:
                negligible = precision.negligible * min(mass, 1.0)
            elif not mass > negligible:
                break
            if len(densities) > MOST_FAILURES:
                raise OutOfReach(TOO_MANY_FAILURES)
            densities.append(step @ densities[-1])
        table, counted = np.stack(densities, axis=2), np.hstack(weighted)
        return precision.rough(mesh, counted.sum(axis=1), mesh.misfits(counted).sum(axis=1))

    edges = np.concatenate([breaks, precision.ladder(end), _by_spread(later.law, end)])
    for run in firsts:
        if (stop := min(run.limit, end)) > 0:
            edges = np.append(edges[edges >= stop], resolving(run.law, stop, precision, edges).edges)
    return refined(Mesh(distinct(edges), precision.order), breaks, find_rough), table


def _by_spread(law: Law, end: float) -> Floats:
    """Edges that cannot miss the peak of the n-th failure, whose width grows as the root of n."""
    median, spread = spread_of(law)
    step = _PANEL_IN_SPREADS * spread / (2 * math.sqrt(median))
    if math.sqrt(end) > MOST_FAILURES * step:
        raise OutOfReach("A life is too regular, or too short, for so long a time.")
    return np.arange(math.sqrt(median), math.sqrt(end), step) ** 2


def _sums(firsts: list[Floats], later: Floats, end: float) -> Floats:
    """The times at which the density of some failure may jump or bend."""
    sums = distinct(np.concatenate(firsts))
    for _ in range(_ROUGH_SUMS if len(later) > 1 else 0):
        more = distinct(np.add.outer(sums, later).ravel())
        if len(more := more[more < end]) > _MOST_BREAKS:
            break
        sums = more
    return sums


def _kernel_edges(run: Run, end: float, precision: Precision) -> Floats:
    """Lengths of a run between which a Gauss rule integrates its density. It ends by the last."""
    if not run.wear:
        end = min(end, run.limit, float(run.law._isf(np.array([precision.negligible]))[0]))
        return resolving(run.law, end, precision._replace(earliest=end)).edges
    # An old part's runs are short, and about exponential.
    hazard = float(run.law._hazard(np.array([run.age + run.wear * end]))[0])
    if not hazard * end < MOST_FAILURES**2:
        raise OutOfReach(TOO_MANY_FAILURES)
    ladder = precision._replace(earliest=end / (1 + hazard * end)).ladder(end)
    return resolving(run.law, end, precision._replace(earliest=end), ladder).edges


def _transition(mesh: Mesh, run: Run, lengths: Floats) -> Floats | sparse.csr_array:
    """The matrix from the density of one failure to that of the next."""
    count, pairs = len(mesh.nodes), len(mesh.nodes) * (len(mesh.edges) + len(lengths))
    if pairs > _MOST_PAIRS:
        raise OutOfReach("The times of its failures need too fine a mesh.")
    batches = np.array_split(mesh.nodes, 1 + pairs // _PAIRS_IN_A_BATCH)
    if count <= _MOST_NODES_IF_DENSE:
        return np.vstack([_rows(mesh, run, lengths, batch) for batch in batches])
    rows = [sparse.csr_array(_rows(mesh, run, lengths, batch), (len(batch), count)) for batch in batches]
    return sparse.csr_array(sparse.vstack(rows))


def _rows(mesh: Mesh, run: Run, lengths: Floats, times: Floats) -> Floats:
    """Each integral is cut at the edges of the mesh and of the run's lengths.

    Either factor may be infinite at its own 0, so each half is measured from its own end.
    """
    u, known, panels = times[:, None], rule(mesh.order), len(mesh.widths)
    longest = np.minimum(u, lengths[-1])
    by_start = np.clip(np.hstack([mesh.edges + 0 * u, u - lengths]), u - longest, u / 2)
    by_length = np.clip(np.hstack([lengths + 0 * u, u - mesh.edges]), 0, np.minimum(u / 2, longest))
    cuts = np.sort(np.stack([by_start, by_length]), axis=2)
    is_length, row, column = np.nonzero(np.diff(cuts, axis=2) > 0)
    spend(_WORK_OF_A_MESH + _WORK_OF_A_NUMBER * len(row) * mesh.order**2)
    low = cuts[is_length, row, column][:, None]
    half = (cuts[is_length, row, column + 1][:, None] - low) / 2
    near = low + half * (1 + known.nodes)
    far, flipped = u[row] - near, is_length[:, None] == 1
    begun, x = np.where(flipped, far, near), np.where(flipped, near, far)
    masses = run.density(x.ravel(), begun.ravel()).reshape(x.shape) * half * known.weights
    panel = mesh.placed(begun[:, mesh.order // 2])[0]
    place = 2 * (begun - mesh.edges[panel, None]) / mesh.widths[panel, None] - 1
    moments = _chebyshev_moments(masses, np.clip(place, -1, 1))
    cells = (row * panels + panel) * mesh.order + np.arange(mesh.order)[:, None]
    summed = np.bincount(cells.ravel(), moments.ravel(), len(times) * len(mesh.nodes))
    return np.reshape(summed.reshape(-1, mesh.order) @ known.to_chebyshev, (len(times), -1))


def _chebyshev_moments(masses: Floats, places: Floats) -> Floats:
    """The sums along the rows, with a row for each degree. These polynomials have the cheapest recurrence."""
    order = masses.shape[1]
    moments, ones = np.empty((order, len(masses))), np.ones(order)
    lower, term, doubled = masses * places, masses, 2 * places
    for degree in range(order):
        moments[degree] = term @ ones
        lower, term = term, doubled * term - lower
    return moments
