"""The long run of groups of modules that each repeat with a period, where the periods are unrelated.

Each group's curves are resolved over its own period and reduced to a few phases, and the system is evaluated
on the grid of those. Past the limits of that grid the groups are taken to drift apart evenly, and the most
that this can change counts as error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.assembly.independence.modules import Module
from relgraph.engines.product_form.late_cycle import named
from relgraph.engines.product_form.modules import ModuleSolver, Phases, Use, eves_of
from relgraph.engines.product_form.periodicity import periodicity
from relgraph.engines.product_form.phase_grid import Cycle, Grid, divisors
from relgraph.errors import UnsupportedError
from relgraph.numerics.cumulative import adapted_panels
from relgraph.numerics.folding import skeleton
from relgraph.numerics.panels import gauss_nodes
from relgraph.solvers.solution import NEGLIGIBLE
from relgraph.solvers.timers.calendar import period_of

if TYPE_CHECKING:
    from relgraph.engines.product_form.combination import ModuleCombination, Quantity

# The most products in choosing a group's few phases, which take about a second.
_MOST_PRODUCTS = 2e9
# Past this many joint levels in a group, only each module's own are resolved, to bound the memory.
_MOST_JOINT_LEVELS = 256


class _PeriodicGroup(NamedTuple):
    """Modules with a common period, and the `dates` in it at which they may fail or restore the system.

    `error` is the relative one of its quadrature. `sharpness` has the most that each one's curves rise and
    fall in a period, over twice their integrals: about one over the length of its shortest outage.
    """

    solvers: list[ModuleSolver]
    cycle: Cycle
    dates: Floats
    error: float
    sharpness: dict[int, float]


class _AtDates(NamedTuple):
    """The points of the grid at which one group is at one of its dates."""

    # Each group's phase at those points, and just before them.
    dates: list[Floats]
    eves: list[Floats]
    # How often each point occurs per unit time. The second takes coinciding dates in the other order.
    rates: Floats
    reversed_rates: Floats


class UnrelatedCycles:
    """The modules of `system` that have each of some periods. Without a `quantity`, any may be asked for."""

    def __init__(
        self, system: ModuleCombination, periods: list[tuple[float, list[int]]], quantity: Quantity | None
    ) -> None:
        self._system, self._quantity = system, quantity
        self._events: Quantity | None = None if quantity in ("up", "down") else quantity or "failures"
        self._length = min(period for period, _ in periods)
        groups = [self._group(period, members) for period, members in periods]
        steps, self._apart = divisors([period for period, _ in periods]), list[_PeriodicGroup]()
        self._groups, self._grid = _gridded(groups, steps)
        if not self._grid.is_affordable and not any(len(group.dates) for group in groups):
            self._groups, self._grid = _gridded(groups, [[Fraction(0)] * len(groups)] * len(groups))
            self._apart = groups
        if not self._grid.is_affordable:
            raise UnsupportedError(
                f"The dates of {named(solver.module for group in groups for solver in group.solvers)} have "
                f"{len(groups)} unrelated periods, which combine in too many ways to average over."
            )

    def mean(self) -> tuple[float, float]:
        """The long run of the quantity, and its error."""
        assert self._quantity is not None
        weights = self._grid.weights()
        found = self._system.at(self._quantity, _numbers(weights), self._use(self._grid.phases()))
        value, error = float(weights @ found.values[:, 0]), float(np.abs(weights) @ found.error[:, 0])
        # Where the dates of two groups coincide neither is first, so what their order changes is error.
        by_order = 0.0
        for dates, eves, at_dates, if_reversed in self._dates():
            use, rows = self._use(list(map(np.append, dates, eves))), _numbers(at_dates)
            chances, doubts = self._system.jumps_at(self._quantity, rows, rows + len(rows), use)
            value, error = value + float(at_dates @ chances), error + float(np.abs(at_dates) @ doubts)
            by_order += float((at_dates - if_reversed) @ chances)
        resolution = max((group.error for group in self._groups), default=0.0)
        error = max(error, resolution * value) + self._neglected(self._quantity, value) + abs(by_order)
        return value, error

    def samples(self) -> tuple[Floats, Floats, Use, Floats, Floats]:
        """The fields of `Samples`."""
        weights, by_group = self._grid.weights(), list(self._dates())
        parts = [self._grid.phases(), *(due.dates for due in by_group), *(due.eves for due in by_group)]
        shares = np.concatenate([weights, *(due.rates * self._length for due in by_group)])
        numbers, covariances = self._covariances()
        doubts = {
            self._system.solvers[v].module: row.sum() / 2 for v, row in zip(numbers, covariances, strict=True)
        }
        use = self._use([np.concatenate(times) for times in zip(*parts, strict=True)], shares, doubts)
        dates = _numbers(shares)[len(weights) :]
        return _numbers(weights), weights, use, dates, dates + len(dates)

    def _covariances(self) -> tuple[list[int], Floats]:
        """The modules that were taken to drift apart, and the most relative error of that for each two."""
        groups = np.array([c for c, group in enumerate(self._apart) for _ in group.sharpness])
        numbers = [v for group in self._apart for v in group.sharpness]
        sharpness = [value for group in self._apart for value in group.sharpness.values()]
        periods = [period_of(periodicity(self._system.solvers[v].module).periods) or 0.0 for v in numbers]
        steps = np.array(divisors(periods), dtype=float).reshape(len(numbers), len(numbers))
        # A mean over points a step apart is off by at most the step times the variation, over √12.
        return numbers, steps**2 * np.outer(sharpness, sharpness) / 3 * (groups[:, None] != groups)

    def _neglected(self, quantity: Quantity, value: float) -> float:
        """About the most that their common divisors would change a value."""
        if not self._apart:
            return 0.0
        numbers, covariances = self._covariances()
        # By inclusion and exclusion, the part of the value that needs both of two modules follows from the
        # values without the one, without the other, and without both.
        first, second = np.triu_indices(len(numbers))
        without = np.zeros(covariances.shape)
        removed = [set(), *({numbers[a], numbers[b]} for a, b in zip(first, second, strict=True))]
        whole, *rest = self._system.without(quantity, removed)
        without[first, second] = rest
        alone = np.diag(without)
        shares = np.abs(whole - alone[:, None] - alone + without) + abs(value - whole)
        return float(np.triu(covariances * shares).sum())

    def _use(
        self, phases: list[Floats], weights: Floats | None = None, doubts: dict[Module, float] | None = None
    ) -> Use:
        times = {
            solver.module: t
            for group, t in zip(self._groups, phases, strict=True)
            for solver in group.solvers
        }
        return Use(self._length, True, Phases(times, weights, doubts))

    def _dates(self) -> Iterator[_AtDates]:
        """The points at the dates of each group that has any."""
        for c, group in enumerate(self._groups):
            if len(group.dates):
                period = group.cycle.period
                yield _AtDates(
                    self._grid.phases(c, group.dates),
                    self._grid.phases(c, eves_of(group.dates, period)),
                    self._grid.weights_at(c, group.dates) / period,
                    self._grid.weights_at(c, group.dates, is_reversed=True) / period,
                )

    def _group(self, period: float, members: list[int]) -> _PeriodicGroup:
        system, solvers = self._system, [self._system.solvers[v] for v in members]
        cuts, edges, error = system.discontinuities(members, period, True), np.zeros(0), 0.0

        def use(x: Floats) -> Use:
            return Use(period, True, Phases({solver.module: x for solver in solvers}))

        def integrand(quantity: Quantity, x: Floats) -> tuple[Floats, Floats]:
            found = system.at(quantity, _numbers(x), use(x))
            return found.values[:, 0], found.error[:, 0]

        for quantity in dict.fromkeys(["down", self._quantity or "down"]):
            function = partial(integrand, quantity)
            edges, error = adapted_panels(
                function, period, cuts.breaks, system.aim, np.append(cuts.edges, edges)
            )
        if self._quantity is None:
            edges = self._for_every_level(solvers, use, cuts.breaks, edges)
        nodes, weights = (rows.ravel() for rows in gauss_nodes(edges[:-1], edges[1:]))
        curves = [self._curves(solver, _numbers(nodes), use(nodes)) for solver in solvers]
        chosen: Ints = np.arange(len(nodes))
        spread = None
        count = math.prod(len(levels) for levels, _ in curves) * (1 + sum(len(moves) for _, moves in curves))
        # Cut sets and importances also look into the states of parts that depend on one another.
        is_opaque = self._quantity is not None or all(map(_is_of_lone_copies, solvers))
        if is_opaque and count * len(nodes) * min(count, len(nodes)) <= _MOST_PRODUCTS:
            chosen, spread = skeleton(_products(curves), weights)
        has_dates = self._events is not None and system.may_happen(self._events, cuts.tables)
        return _PeriodicGroup(
            solvers,
            Cycle(period, edges, cuts.breaks, chosen, spread),
            cuts.instants if has_dates else np.zeros(0),
            error,
            {v: _sharpness(np.vstack(rows), weights) for v, rows in zip(members, curves, strict=True)},
        )

    def _for_every_level(
        self, solvers: list[ModuleSolver], use: Callable[[Floats], Use], breaks: Floats, edges: Floats
    ) -> Floats:
        """Finer edges, since a cut set may rest on levels that add next to nothing to the unavailability."""

        def bounds(x: Floats) -> Floats:
            levels = [solver.levels(solver.outcomes(_numbers(x), use(x))) for solver in solvers]
            if math.prod(rows.shape[1] for rows in levels) > _MOST_JOINT_LEVELS:
                return np.concatenate(levels, axis=1)
            return np.array([_products([(rows[k], rows[k, :0]) for rows in levels]) for k in (0, 1)])

        nodes, weights = (rows.ravel() for rows in gauss_nodes(edges[:-1], edges[1:]))
        totals = bounds(nodes)[1] @ weights
        scales = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > NEGLIGIBLE)

        def integrand(x: Floats) -> tuple[Floats, Floats]:
            values, upper = scales @ bounds(x)
            return values, upper - values

        return adapted_panels(integrand, float(edges[-1]), breaks, self._system.aim / len(totals), edges)[0]

    def _curves(self, solver: ModuleSolver, t: Floats, use: Use) -> tuple[Floats, Floats]:
        """The chance of each level, and where events are counted the rate of each move."""
        outcomes = solver.outcomes(t, use)
        if self._events is None:
            return solver.levels(outcomes)[0], np.zeros((0, len(t)))
        changes = solver.changes(t, np.ones(solver.module.changes.shape[1], dtype=bool), use)
        return solver.levels(outcomes)[0], solver.moves(changes, outcomes)[0]


def _gridded(groups: list[_PeriodicGroup], steps: list[list[Fraction]]) -> tuple[list[_PeriodicGroup], Grid]:
    """The groups that need an axis, and their grid. One copy in step with nothing has its long run."""
    kept = [
        c
        for c, group in enumerate(groups)
        if any(steps[c]) or sum(solver.module.copies for solver in group.solvers) > 1
    ]
    # A grid has at least one axis.
    kept = kept or [0]
    grid = Grid([groups[c].cycle for c in kept], [[steps[c][d] for d in kept] for c in kept])
    return [groups[c] for c in kept], grid


def _is_of_lone_copies(solver: ModuleSolver) -> bool:
    plant = solver.module.plant
    return plant is None or bool(solver.module.prefix) or not plant.tied_leaves


def _products(curves: list[tuple[Floats, Floats]]) -> Floats:
    """The chance of each joint level of some modules, and the rate of each move between those, as rows."""
    chances, rates = curves[0]

    def outer(a: Floats, b: Floats) -> Floats:
        return np.reshape(a[:, None] * b, (-1, a.shape[1]))

    for levels, moves in curves[1:]:
        chances, rates = outer(chances, levels), np.vstack([outer(rates, levels), outer(chances, moves)])
    return np.vstack([chances, rates])


def _sharpness(curves: Floats, weights: Floats) -> float:
    variations, integrals = np.abs(curves - np.roll(curves, 1, axis=1)).sum(axis=1), curves @ weights
    return float((variations[integrals > 0] / integrals[integrals > 0]).max() / 2)


def _numbers(rows: Floats) -> Floats:
    """The times that stand for instants of `Phases`."""
    return np.arange(float(len(rows)))
