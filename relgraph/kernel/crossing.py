"""The part of a period that follows a failure during its timer, as a double transform by quadrature.

If the system fails at age u and the period goes on for v more, the density of that is a product of three: the
rate of failing at u, the chances of the down states after v, and the timer's own profile at u + v. It is
integrated on a grid in u and v, by matrix products in which nothing cancels. Only where u + v passes a break
of the profile does each u need nodes of its own.
"""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.kernel.derived import SubordinatedChain
from relgraph.kernel.profile import Profile
from relgraph.numerics.fourier import BromwichLine, blocks
from relgraph.numerics.panels import ORDER, gauss_nodes, graded, subdivide

# Grading towards u = v = 0 stops where the corner holds less than this fraction of the integral.
_CORNER = 1e-14
# Panels are this fraction as wide as those of the profile, as a product of three factors must be resolved.
_NARROWING = 0.7
# The most radians of a wave on one panel. Before a break the waves of both axes add up.
_RADIANS, _RADIANS_WITH_BREAKS = 14.0, 8.0
# A grid with more panels on a side would take too long.
_MOST_PANELS = 2000
# Each break multiplies the panels of u, and the nodes that each u needs.
_MOST_BREAKS = 4


class GridTooFine(Exception):
    """A timer's profile, or a wave, has too fine a detail for a grid."""


def suits_a_grid(holding: Profile) -> bool:
    """Whether a timer's profile has few breaks, and is bounded beside them."""
    return len(holding.delays) <= _MOST_BREAKS and not any(cap.origin for cap in holding.table.caps)


@attrs.frozen(eq=False, slots=False)
class Outage:
    """The rest of a period from the moment that it enters the down state `start` of `chain`.

    Column c is column `timing[c]` of the timer's `holding`, while the chain is in `owners[c]`.
    """

    holding: Profile
    chain: SubordinatedChain
    start: int
    owners: Ints
    timing: Ints

    def grid(
        self, before: list[SubordinatedChain], up_line: BromwichLine, down_line: BromwichLine
    ) -> tuple[Floats, Floats]:
        """The ends of the panels of u and of v, where one of the chains `before` leads to the outage."""
        later = self._cuts([self.chain], down_line, np.zeros(0))
        return self._cuts(before, up_line, np.subtract.outer(self.holding.delays, later).ravel()), later

    def _cuts(self, chains: list[SubordinatedChain], line: BromwichLine, more: Floats) -> Floats:
        """Panels for exp(-s x), times the chances of `chains`, times the timer's profile at any age."""
        holding, timer_cuts = self.holding, self.holding.table.main_cuts()
        end = min(line.reach, timer_cuts[-1])
        # Landmarks are closest for the fastest chain and for the longest.
        fastest = max(chains, key=lambda chain: chain.speed)
        longest = max(chains, key=lambda chain: len(chain.leak))
        shortest = min(holding.scale, end, 1 / fastest.speed if fastest.speed else np.inf)
        fired = holding.table.integral_to(timer_cuts)[:, 1:].sum(axis=1)
        first = min(
            timer_cuts[fired * timer_cuts < _CORNER * shortest].max(initial=_CORNER * shortest), shortest / 2
        )
        marks = np.concatenate([timer_cuts, fastest.landmarks(end), longest.landmarks(end), [first, end]])
        cuts = np.union1d(
            graded(np.unique(marks[(marks >= first) & (marks <= end)])), np.append(more.clip(0, end), 0)
        )
        # The profile is read at u + v, so a panel meets all its later features, and must resolve the finest.
        narrowest = np.minimum.accumulate(np.diff(timer_cuts)[::-1])[::-1]
        panel = np.clip(
            timer_cuts.searchsorted(np.maximum(cuts[:-1], first), side="right") - 1, 0, len(timer_cuts) - 2
        )
        radians = _RADIANS_WITH_BREAKS if len(holding.delays) else _RADIANS
        parts = np.diff(cuts) / np.minimum(_NARROWING * narrowest[panel], radians / line.speed)
        if np.ceil(parts).sum() > _MOST_PANELS:
            raise GridTooFine
        return np.append(subdivide(cuts[:-1], cuts[1:], parts)[0], end)

    def nodes_of_each_age(self) -> int:
        """How many nodes of v each u needs for itself."""
        return 2 * ORDER * len(self.holding.delays) + len(self.holding.atom_times)

    def transform(
        self, ages: Floats, cuts: Floats, line: BromwichLine, worth: Complexes
    ) -> tuple[Complexes, Floats]:
        """At each age of entry, the transform of its columns times their `worth`, and the chance missed.

        `worth` has the axes column, quantity and point, and the transform has age for column.
        """
        holding, (v, weights) = self.holding, gauss_nodes(cuts[:-1], cuts[1:])
        # Each state's worth is followed by the factor with which the period ends there.
        by_state = np.zeros((holding.columns, len(self.chain.leak), worth[0].size + 1), dtype=complex)
        np.add.at(by_state[:, :, :-1], (self.timing, self.owners), worth.reshape(len(worth), -1))
        by_state[:, :, -1] = self._ending
        # A column that is worth nothing, as the timer's survival often is, needs no nodes around a break.
        matters = by_state.any(axis=(1, 2))
        shared = self._worth_after(v.ravel(), line, by_state).view(float)
        sums = np.zeros((len(ages), by_state.shape[2]), dtype=complex)
        for part in blocks(
            len(ages), holding.columns * (8 * v.size + self.nodes_of_each_age() * sums.shape[1])
        ):
            masses = holding.values(np.add.outer(ages[part], v).ravel()).T.reshape(
                holding.columns, -1, *v.shape
            )
            masses = masses * weights
            if len(holding.delays):
                broken, extra_v, extra_masses = self._around_breaks(ages[part], cuts)
                masses[:, broken] = 0
                used = np.asarray(extra_masses[:, :, matters].any(axis=2))
                terms = np.einsum(
                    "xt,txk->xk", extra_masses[used], self._worth_after(extra_v[used], line, by_state)
                )
                sums[part] += sparse.csr_array(np.arange(len(used))[:, None] == used.nonzero()[0]) @ terms
            sums[part] += (masses.reshape(holding.columns, -1, v.size) @ shared).sum(axis=0).view(complex)
        # The period ends, or is still running where the panels stop.
        running = self.chain.at(self.start, cuts[-1:]).sum() * holding.values(ages + cuts[-1])[:, 0]
        missed = holding.values(ages)[:, 0] - sums[:, -1].real - running
        return sums[:, :-1].reshape(len(ages), *worth.shape[1:]), missed

    def _around_breaks(self, ages: Floats, cuts: Floats) -> tuple[Bools, Floats, Floats]:
        """For each age, which panels of v hold a break; and the nodes and masses that take their place."""
        holding, end = self.holding, cuts[-1]
        breaks = np.clip(holding.delays - ages[:, None], 0, end)
        inside = (breaks > 0) & (breaks < end)
        panel = np.where(inside, cuts.searchsorted(breaks) - 1, -1)
        # A piece ends at each break, and another begins there unless the panel has a later one.
        is_last = inside & (panel != np.roll(panel, -1, axis=1))
        is_last[:, -1] = inside[:, -1]
        earlier = np.pad(breaks[:, :-1], ((0, 0), (1, 0)))
        low = np.hstack([np.where(inside, np.maximum(cuts[panel], earlier), breaks), breaks])
        high = np.hstack([breaks, np.where(is_last, cuts[panel + 1], breaks)])
        v, weights = (rows.reshape(len(ages), -1) for rows in gauss_nodes(low.ravel(), high.ravel()))
        masses = np.zeros((*v.shape, holding.columns))
        masses[weights > 0] = holding.values((ages[:, None] + v)[weights > 0]) * weights[weights > 0, None]
        fixed = holding.atom_times - ages[:, None]
        atoms = holding.atom_mass * ((fixed > 0) & (fixed <= end))[:, :, None]
        broken = (panel[:, :, None] == np.arange(len(cuts) - 1)).any(axis=1)
        return broken, np.hstack([v, fixed]), np.hstack([masses, atoms])

    def _worth_after(self, v: Floats, line: BromwichLine, by_state: Complexes) -> Complexes:
        """The mean over the states after each v of `by_state`, discounted but for its last entry."""
        means = (self.chain.at(self.start, v) @ by_state.view(float)).view(complex)
        means[:, :, :-1] *= np.tile(line.exponentials(-v), means.shape[2] // line.count)
        return np.asarray(means)

    @cached_property
    def _ending(self) -> Floats:
        """For each column of the timer and each state, the factor with which the period ends."""
        ending = np.zeros((self.holding.columns, len(self.chain.leak)))
        np.add.at(ending, (self.timing, self.owners), 1)
        ending[0] = self.chain.leak
        return ending
