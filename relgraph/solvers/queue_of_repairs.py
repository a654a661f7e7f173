"""The long run of copies that queue for crews in order of arrival, with one exponential repair time for all.

It is a closed network with a product form (Baskett, Chandy, Muntz and Palacios, 1975), and so depends on the
other times only through their means (Bunday and Scraton, 1980). A state has the probability that it would
have with a crew for everyone, times a factor for the number of copies that need repair.

All weights are logarithms of sums of products, so that neither rare states nor large fleets lose digits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.numerics.decision_diagram import DecisionDiagram

# A number of copies whose probability has a lower logarithm than this is left out, as a float cannot hold it.
_UNDERFLOW = -720.0
# The logarithm of a share of an event that is too small to matter for its error.
_HARDLY_ANY = -20.0
# The most products that are formed at once, which bounds the memory.
_PRODUCTS_AT_ONCE = 1_000_000
# The work of a product that is only added, of one that must be sorted too, and of a step however small.
WORK_OF_A_SUM, _WORK_OF_A_PRODUCT, WORK_OF_A_STEP = 4e-8, 2e-7, 3e-4


class Group(NamedTuple):
    """Identical `copies`, and how each would spend its time if it never had to wait for a crew."""

    copies: int
    up: float
    in_repair: float
    otherwise_down: float  # as in planned work, or before a repair can begin
    failure_rate: float  # at which it goes down, for whatever reason, per unit of its up time


class Ends(NamedTuple):
    """The `chances` of a diagram's values, and the `rates` from each value in `before` to that in `after`."""

    chances: Floats
    before: Ints
    after: Ints
    rates: Floats


class _Paths(NamedTuple):
    """Ways through a diagram so far, each with the number of copies on it that need repair.

    On a way with a failure in it, `after` is the node that it reaches with that failure, and `before` the
    other one that it reaches without. Its weight is then a rate. On any other way the two are the same.
    """

    before: Ints
    after: Ints
    queued: Ints
    weight: Floats


class RepairQueue:
    """The long run of some `groups` that share so many `crews`."""

    def __init__(self, groups: Sequence[Group], crews: int) -> None:
        self._groups = groups
        self._by_group = [_binomial(g.copies, g.in_repair / (g.up + g.otherwise_down)) for g in groups]
        total = np.zeros(1)
        for weights in self._by_group:
            total = _convolved(total, weights)
        self._factor = _log_products(np.maximum(np.arange(1, len(total)) / crews, 1))
        self._log_total = float(np.logaddexp.reduce(total + self._factor))
        self._log_chances = total + self._factor - self._log_total
        likely = np.flatnonzero(self._log_chances > _UNDERFLOW)
        self._fewest, self._most = int(likely[0]), int(likely[-1])
        # The largest logarithm that is added, which sets the rounding error.
        self.magnitude = float(np.abs([total[likely], self._factor[likely]]).max())

    def most_down(self, chance: float) -> int:
        """The most copies that are down, in nearly all of any event with this chance."""
        least = max(math.log(chance) + _HARDLY_ANY if chance else -math.inf, _UNDERFLOW)
        counts = [self._log_chances, *(_otherwise_down(group, group.copies) for group in self._groups)]
        return sum(int(np.flatnonzero(chances > least).max(initial=0)) for chances in counts)

    def outside_repair(self, rewards: Floats) -> float:
        """The mean sum over the copies that need no repair, of a reward of 0 or more for each group."""
        chances, earned = np.zeros(1), np.full(1, -np.inf)
        for group, weights, reward in zip(self._groups, self._by_group, rewards, strict=True):
            weights = weights[: self._most + 1]
            with np.errstate(divide="ignore"):
                rewarded = weights + np.log(reward * (group.copies - np.arange(len(weights))))
            earned = np.logaddexp(_convolved(earned, weights), _convolved(chances, rewarded))[
                : self._most + 1
            ]
            chances = _convolved(chances, weights)[: self._most + 1]
        return float(np.exp(np.logaddexp.reduce(earned + self._factor[: len(earned)]) - self._log_total))

    def ends(self, diagram: DecisionDiagram) -> Ends:
        """Of a diagram whose variable v is the number of copies of group v that are down."""
        origin = np.zeros(1, dtype=np.intp)
        paths, to_come = _Paths(origin, origin, origin, np.zeros(1)), sum(g.copies for g in self._groups)
        for v, group in enumerate(self._groups):
            to_come -= group.copies
            nodes = np.arange(max(paths.before.max(), paths.after.max()) + 1)[:, None]
            children = diagram.children.get(v, np.broadcast_to(nodes, (len(nodes), group.copies + 1)))
            paths = self._extended(paths, v, children, self._fewest - to_come)
        weights = np.exp(paths.weight + self._factor[paths.queued] - self._log_total)
        moves = paths.before != paths.after
        chances = np.bincount(paths.before[~moves], weights[~moves], len(diagram.values)).astype(float)
        return Ends(chances, paths.before[moves], paths.after[moves], weights[moves])

    def _extended(self, paths: _Paths, v: int, children: Ints, fewest: int) -> _Paths:
        """The ways through one more group, with at least `fewest` copies in the queue."""
        group, parts = self._groups[v], list[_Paths]()
        first, last = max(fewest - paths.queued.max(), 0), min(self._most - paths.queued.min(), group.copies)
        others = [_otherwise_down(group, group.copies - count) for count in range(first, last + 1)]
        queued = np.arange(first, last + 1).repeat([len(weights) for weights in others])
        down = queued + np.concatenate([np.arange(len(weights)) for weights in others])
        weight = self._by_group[v][queued] + np.concatenate(others)
        with np.errstate(divide="ignore"):
            failing = np.log((group.copies - down) * group.failure_rate)
        size = len(down) * len(paths.weight)
        for piece in np.array_split(np.arange(len(down)), min(1 + size // _PRODUCTS_AT_ONCE, len(down))):
            spend(WORK_OF_A_STEP + _WORK_OF_A_PRODUCT * len(piece) * len(paths.weight))
            total = paths.queued[:, None] + queued[piece]
            path, place = np.nonzero((fewest <= total) & (total <= self._most))
            entry, total = piece[place], total[path, place]
            before, after = (children[nodes[path], down[entry]] for nodes in (paths.before, paths.after))
            weights, had_failure = paths.weight[path] + weight[entry], (paths.before != paths.after)[path]
            failed = children[paths.before[path], np.minimum(down[entry] + 1, group.copies)]
            # A failure after which the two ways meet again has changed nothing.
            going_on, failing_here = ~had_failure | (before != after), ~had_failure & (failed != before)
            old = _Paths(*(column[going_on] for column in (before, after, total, weights)))
            new = _Paths(
                *(column[failing_here] for column in (before, failed, total, weights + failing[entry]))
            )
            parts = [_merged([*parts, old, new])]
        return parts[0]


def _merged(parts: list[_Paths]) -> _Paths:
    """The same with one way for all that have come to the same."""
    before, after, queued, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((queued, after, before))
    keys = np.array([before, after, queued])[:, order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
    sums = np.logaddexp.reduceat(weight[order], firsts) if len(firsts) else weight
    return _Paths(keys[0, firsts], keys[1, firsts], keys[2, firsts], sums)


def _otherwise_down(group: Group, copies: int) -> Floats:
    """The chance of each number that are down, of so many copies that need no repair."""
    if not group.otherwise_down:
        return np.zeros(1)
    odds = group.otherwise_down / group.up
    spend(WORK_OF_A_SUM * copies)
    chances = _binomial(copies, odds) - copies * np.log1p(odds)
    return np.asarray(chances[: np.flatnonzero(chances > _UNDERFLOW)[-1] + 1])


def _binomial(copies: int, odds: float) -> Floats:
    """The weight of each number of copies, over that of none."""
    counts = np.arange(copies)
    return _log_products((copies - counts) / (counts + 1) * odds)


def _log_products(factors: Floats) -> Floats:
    """The logarithms of 1, of the first factor, of the product of the first two, and so on."""
    return np.append(0.0, np.cumsum(np.log(factors), dtype=np.longdouble)).astype(float)


def _convolved(a: Floats, b: Floats) -> Floats:
    """The weights of a sum of two counts."""
    short, long = sorted((a, b), key=len)
    spend(WORK_OF_A_SUM * len(short) * len(long))
    total = np.full(len(short) + len(long) - 1, -np.inf)
    for count, weight in enumerate(short):
        total[count : count + len(long)] = np.logaddexp(total[count : count + len(long)], weight + long)
    return total
