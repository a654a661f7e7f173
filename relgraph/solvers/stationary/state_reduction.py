"""State reduction (Sheskin, 1985; Grassmann, Taksar and Heyman, 1985), an independent set at a time.

Nothing is subtracted, and weights have an extended range, so the probability of crossing a long improbable
path is kept however small it is. A path, a ring or a tree shrinks by a constant factor in each round.
"""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.work import spend
from relgraph.numerics.compressed import sources
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, StationaryVector, rounding

# A state with up to three links in and three out creates few links when it is eliminated.
_THIN = 9
# Each round reads every link, so thinning stops after this many that remove under this fraction.
_MOST_IDLE_ROUNDS = 12
_IDLE_FRACTION = 0.02
# The work of a round, for each link that it reads or makes.
_WORK_OF_A_LINK = 1.2e-7


@attrs.frozen(eq=False)
class _Round:
    """The states eliminated together. `gain` times the kept state `src` flows to the eliminated `dst`."""

    eliminated: Bools
    src: Ints
    dst: Ints
    gain: Wide

    def back_substituted(self, kept: StationaryVector) -> StationaryVector:
        count = int(self.eliminated.sum())
        inflows = kept.values[self.src] * self.gain
        values = inflows.sums(self.dst, count)
        parts = (inflows / values[self.dst]).floats()
        relative = np.bincount(self.dst, parts * kept.relative[self.src], count)
        # The eliminated states follow the kept ones, each in their order.
        among_kept, among_eliminated = np.cumsum(~self.eliminated) - 1, np.cumsum(self.eliminated) - 1
        place = np.where(self.eliminated, len(kept.relative) + among_eliminated, among_kept)
        return StationaryVector(
            kept.values.followed_by(values)[place],
            np.asarray(np.append(kept.relative, relative)[place], dtype=float),
        )


class StateReduction:
    """One or more closed classes, censored to fewer and fewer of their states."""

    def __init__(self, weights: Sparse) -> None:
        self.size: int = weights.shape[0]
        self._src, self._dst, self._weight = sources(weights), weights.indices, Wide.of(weights.data)
        self._rounds: list[_Round] = []
        self._random = np.random.default_rng(0)

    @property
    def is_complete(self) -> bool:
        """Whether one state is left of each class."""
        return not len(self._src)

    def thin_out(self) -> None:
        """Eliminate states for as long as that adds no links and is worth a pass over them."""
        idle = 0
        while idle < _MOST_IDLE_ROUNDS and (eliminated := self._independent(_THIN)).any():
            idle += bool(eliminated.mean() < _IDLE_FRACTION and self.size > 1 / _IDLE_FRACTION**2)
            self._eliminate(eliminated)

    def complete(self, most_links: float = np.inf) -> None:
        """Eliminate whatever the fill, until done or until `most_links` have been handled."""
        while not self.is_complete:
            eliminated = self._independent(np.inf)
            most_links -= len(self._src) + np.prod(self._degrees(), axis=0)[eliminated].sum()
            if most_links < 0:
                return
            self._eliminate(eliminated)

    def jumps(self) -> Sparse:
        """The jump probabilities between the states that are left, none below `FLOOR`."""
        chances = np.maximum((self._weight / self._leaving()[self._src]).floats(), FLOOR)
        return sparse.csr_array((chances, (self._src, self._dst)), shape=(self.size, self.size))

    def expanded(self, visits: StationaryVector | None = None) -> StationaryVector:
        """The vector over all states, from that of `jumps` unless the reduction is complete."""
        ones: Floats = np.ones(self.size)
        found = StationaryVector(Wide.of(ones), 0 * ones) if visits is None else visits.over(self._leaving())
        for step in reversed(self._rounds):
            found = step.back_substituted(found)
        return StationaryVector(found.values, found.relative + rounding(len(found.relative) - self.size))

    def _leaving(self) -> Wide:
        return self._weight.sums(self._src, self.size)

    def _degrees(self) -> tuple[Ints, Ints]:
        return np.bincount(self._dst, minlength=self.size), np.bincount(self._src, minlength=self.size)

    def _independent(self, most_pairs: float) -> Bools:
        """States that are cheaper to eliminate than all their neighbours. Ties are broken at random."""
        inward, outward = self._degrees()
        pairs = inward * outward
        chosen = (pairs > 0) & ((pairs <= most_pairs) | (pairs <= inward + outward))
        rank = pairs * (1 + self._random.random(self.size))
        rivals = np.flatnonzero(chosen[self._src] & chosen[self._dst])
        src, dst = self._src[rivals], self._dst[rivals]
        chosen[np.where(rank[src] > rank[dst], src, dst)] = False
        return np.asarray(chosen)

    def _eliminate(self, eliminated: Bools) -> None:
        src, dst, weight, count = self._src, self._dst, self._weight, int(eliminated.sum())
        number = (np.where(eliminated, np.cumsum(eliminated), np.cumsum(~eliminated)) - 1).astype(src.dtype)
        from_gone, to_gone = eliminated[src], eliminated[dst]
        out, into, stay = (np.flatnonzero(mask) for mask in (from_gone, to_gone, ~(from_gone | to_gone)))
        left, entered = number[src[out]], number[dst[into]]
        gain = weight[into] / weight[out].sums(left, count)[entered]
        step = _Round(eliminated, number[src[into]], entered, gain)
        # Links are in order of their source, so those that leave one state are adjacent.
        fans = np.bincount(left, minlength=count)
        fan = fans[entered]
        spend(_WORK_OF_A_LINK * (len(src) + fan.sum()))
        first = np.repeat(np.arange(len(into)), fan)
        second = out[np.arange(len(first)) + (np.cumsum(fans)[entered] - np.cumsum(fan))[first]]
        distinct = np.flatnonzero(src[into][first] != dst[second])
        first, second = first[distinct], second[distinct]
        self._rounds.append(step)
        self.size -= count
        self._merge(
            np.append(number[src[stay]], step.src[first]),
            number[np.append(dst[stay], dst[second])],
            weight[stay].followed_by(gain[first] * weight[second]),
        )

    def _merge(self, src: Ints, dst: Ints, weight: Wide) -> None:
        """Keep these links in order, with parallel ones added up."""
        key = src.astype(np.int64) * self.size + dst
        order = np.argsort(key, kind="stable")
        new = np.diff(key[order], prepend=-1) != 0
        heads = order[new]
        self._src, self._dst = src[heads], dst[heads]
        self._weight = weight[order].sums(np.cumsum(new) - 1, len(heads))
