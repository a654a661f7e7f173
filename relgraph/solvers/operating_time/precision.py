"""How finely functions of operating time are resolved."""

from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.numerics.piecewise import Mesh
from relgraph.solvers.solution import NEGLIGIBLE

# Times within this fraction are one instant but for rounding. Callers ask for its eve ten times as far off.
SAME_TIME = 2e-14
# On a panel shorter than this fraction of its time, only the integral has to be right.
_BLUR = 0.02
# Before the earliest time that is asked for, the same holds up to this fraction of that time.
_EARLY_BLUR = 0.25
# Chances this far below the goal are left out. Sums of thousands of them still do not show.
_NEGLIGIBLE = 1e-5
# The ratio of the first edges, over which a power of time keeps its relative accuracy.
_LADDER_RATIO = 3.0


class OutOfReach(Exception):
    """The tables would be too large. Its argument is the reason, in a user's words."""


class Precision(NamedTuple):
    """Panels of `order` nodes, with a relative misfit of `goal` from the time `earliest` on."""

    order: int
    goal: float
    earliest: float

    @property
    def negligible(self) -> float:
        """A chance that is left out."""
        return _NEGLIGIBLE * self.goal

    def ladder(self, end: float) -> Floats:
        """Edges in geometric progression, from `end` down to about the earliest time."""
        rungs = np.log(max(end / self.earliest, 1.0)) / np.log(_LADDER_RATIO)
        return np.asarray(end / _LADDER_RATIO ** np.arange(np.ceil(rungs) + 1))

    def rough(self, mesh: Mesh, rate: Floats, of_rates: Floats, of_chances: Floats | float = 0.0) -> Bools:
        """The panels whose misfits are too large. Those of rates count against the mean `rate` so far."""
        ends, totals = mesh.edges[1:], mesh.at_edges(np.abs(rate))[:, 0]
        first = min(int(np.searchsorted(ends, self.earliest)), len(ends) - 1)
        so_far = np.maximum(np.arange(len(ends)), first)
        mean = np.maximum(totals[1:][so_far], NEGLIGIBLE) / ends[so_far]
        blur = np.where(ends < self.earliest, _EARLY_BLUR * self.earliest, _BLUR * ends)
        allowed = self.goal * np.maximum(blur / mesh.widths, 1.0)
        of_a_rate = np.maximum(allowed * mean, self.goal * np.diff(totals) / mesh.widths)
        return np.asarray((of_rates > of_a_rate) | (of_chances > allowed))
