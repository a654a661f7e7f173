"""The long run under Kijima's type 2, where a repair leaves the share q of the whole age (Kijima, 1989).

The age w at a failure is a Markov chain. With h the hazard and H its integral, its stationary density solves

    p(w) = h(w) * integral up to w / q of p(y) exp(H(q y) - H(w)) dy,

and as a run gives back what a repair takes, the mean run is (1 - q) times the mean of w.
"""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.numerics.piecewise import Mesh, distinct
from relgraph.solvers.operating_time.epochs import cumulative_hazard, resolving
from relgraph.solvers.operating_time.precision import OutOfReach, Precision

# The cumulative hazard grows by this over a panel, so that its exponential is a polynomial there.
_HAZARD_OF_A_PANEL = 2.0
# The cumulative hazard at the end of the first mesh, and of the last, which is well short of overflow.
_FIRST_HAZARD, _MOST_HAZARD = 40.0, 320.0
# The first panels halve so many times towards 0, where the density behaves like a power.
_HALVINGS = 12
# The mesh is long enough if its last panel holds less than this.
_NEGLIGIBLE_TAIL = 1e-14
# The equations are dense, so their number is limited.
_MOST_NODES, _WORK_OF_AN_ENTRY = 3000, 1e-7
_TOO_OLD = "Under Kijima's type 2 its virtual age settles too far into the tail of its life."


def mean_run(life: Law, q: float, precision: Precision) -> float:
    """The mean time between failures, or `OutOfReach`."""
    hazard = _FIRST_HAZARD
    while hazard <= _MOST_HAZARD:
        mesh = _mesh(life, hazard, precision)
        masses = _stationary(life, q, mesh) * mesh.weights
        if np.abs(masses[-mesh.order :]).sum() < _NEGLIGIBLE_TAIL:
            return (1 - q) * float(masses @ mesh.nodes)
        hazard *= 2
    raise OutOfReach(_TOO_OLD)


def _mesh(life: Law, hazard: float, precision: Precision) -> Mesh:
    """One up to the age with some cumulative hazard."""
    edges = life._isf(np.exp(-np.arange(_HAZARD_OF_A_PANEL, hazard + 1, _HAZARD_OF_A_PANEL)))
    marks = distinct(np.append(edges, edges[0] / 2.0 ** np.arange(1, _HALVINGS)))
    return resolving(life, float(edges[-1]), precision._replace(earliest=float(edges[0])), marks)


def _stationary(life: Law, q: float, mesh: Mesh) -> Floats:
    """The density at the nodes."""
    w, count = mesh.nodes, len(mesh.nodes)
    if count > _MOST_NODES:
        raise OutOfReach(_TOO_OLD)
    spend(_WORK_OF_AN_ENTRY * count**2)
    step = mesh.integration(w / q) * np.exp(
        cumulative_hazard(life, q * w) - cumulative_hazard(life, w)[:, None]
    )
    step *= life._hazard(w)[:, None]
    # In masses, with the condition that they sum to 1 added to the equations, as they are dependent.
    guess = life._pdf(w) * mesh.weights
    matrix = np.eye(count) - mesh.weights[:, None] * step / mesh.weights + guess[:, None]
    return np.asarray(np.linalg.solve(matrix, guess) / mesh.weights)
