"""The likelihood of spells that were met part-way, at a random instant of the long run.

Let S be the survival of a whole spell, m its mean, and q_j the density of leaving by exit j. What is left
of such a spell ends at t by exit j with density (the integral of q_j beyond t) / m, and outlasts t with
chance (the integral of S beyond t) / m. This ties the exits of a state together.
"""

from collections.abc import Sequence

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.data.fitting.families import Family
from relgraph.data.fitting.likelihood import Candidate, Term

# The nodes in each of the grid's three parts: geometric and even up to the longest spell, and beyond it.
_NODES = 300
# The geometric part begins at this share of the longest spell, or at the shortest.
_EARLIEST = 1e-6
# How far the grid runs beyond the longest spell, in log time. A wide lognormal has its mean far out.
_LOG_REACH = 60
# Beyond the longest spell, log time grows as this power of the node's number, to keep nodes near the data.
_GRADING = 2.5
# Cumulative hazards are cut off here, where the survival is 0 anyway, so that their differences are finite.
_LARGEST_HAZARD = 1e4
# A law is ruled out if the end of the grid still adds this share to its mean.
_UNFINISHED = 1e-6
# This stands for 0 in a divisor or a logarithm.
_TINY = 1e-300


class Residuals:
    """Positive `lengths`, each ended by the exit of its number in `exits`, or censored if that is `count`."""

    def __init__(self, lengths: Floats, exits: Ints, count: int) -> None:
        longest = lengths.max()
        inside = np.union1d(
            np.geomspace(min(lengths.min(), _EARLIEST * longest), longest, _NODES),
            np.linspace(0, longest, _NODES)[1:],
        )
        beyond = longest * np.exp(_LOG_REACH * np.linspace(0, 1, _NODES)[1:] ** _GRADING)
        self._times = np.append(inside, beyond)
        self._logs = np.log(self._times)
        # Each spell is shared between the nodes on its two sides, so the cost does not grow with the spells.
        node, share = np.divmod(np.interp(lengths, self._times, np.arange(len(self._times))), 1)
        self._weights = np.zeros((count + 1, len(self._times)))
        np.add.at(self._weights, (exits, node.astype(int)), 1 - share)
        np.add.at(self._weights, (exits, node.astype(int) + 1), share)
        self._used = self._weights > 0

    def term(self, laws: Sequence[Candidate], varied: int) -> Term:
        """The log-likelihood as a function of one exit's law, while the others keep theirs."""
        hazards = np.array([self._cumulative_hazard(law.family, law.point) for law in laws])

        def log_likelihood(family: Family, point: Floats) -> float:
            hazards[varied] = self._cumulative_hazard(family, point)
            return self._log_likelihood(hazards)

        return log_likelihood

    def _cumulative_hazard(self, family: Family, point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.fmin(-family.log_sf(point, self._logs), _LARGEST_HAZARD)

    def _log_likelihood(self, hazards: Floats) -> float:
        survival, rises = np.exp(-hazards.sum(axis=0)), np.diff(hazards)
        rise, height = rises.sum(axis=0) + _TINY, survival * self._times
        # Between each two nodes: a row for the chance of each exit, and a last for the survival's integral.
        cells = np.zeros(self._weights.shape)
        cells[:-1, :-1] = rises * (survival[:-1] * -np.expm1(-rise) / rise)
        cells[-1, :-1] = (height[1:] + height[:-1]) / 2 * np.diff(self._logs)
        tails = np.cumsum(cells[:, ::-1], axis=1)[:, ::-1]
        mean = height[0] + tails[-1, 0]
        if not height[-1] < _UNFINISHED * mean:
            return -np.inf
        return float(self._weights[self._used] @ np.log(np.maximum(tails[self._used] / mean, _TINY)))
