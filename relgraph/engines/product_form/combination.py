"""The availability and failure frequency of a system of independent modules, and their integrals.

The probability of a joint state is the product of the modules' probabilities, and the decision diagram of the
structure function sums those products. The failure frequency sums, over the modules' transitions, the rate of
each times the probability that it is critical: its Birnbaum importance (Birnbaum, 1969).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.machine import Role
from relgraph.assembly.plant import Plant
from relgraph.engines.hazard import LOG_ROUNDING
from relgraph.engines.product_form.discontinuities import Discontinuities, discontinuities
from relgraph.engines.product_form.late_cycle import in_step, named
from relgraph.engines.product_form.modules import AS_THEY_ARE, ModuleSolver, Use, eves_of
from relgraph.engines.product_form.peaks import panel_edges, too_many_panels
from relgraph.engines.product_form.periodicity import has_fitted_timers, periodicity
from relgraph.engines.product_form.unrelated_cycles import UnrelatedCycles
from relgraph.errors import ModelError, UnsupportedError
from relgraph.numerics.boolean.evaluation import LOGARITHMS, Evaluator, Rows
from relgraph.numerics.cumulative import MOST_PANELS, adapted_panels, cumulative
from relgraph.numerics.decision_diagram import DecisionDiagram, value_chances
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import gauss_nodes
from relgraph.query import FOREVER
from relgraph.solvers.renewal.fixed_times import has_reached
from relgraph.solvers.solution import Solution

Quantity: TypeAlias = Literal["up", "down", "failures", "repairs"]

METHOD = "independent components combined"
_EVENTS = ("failures", "repairs")
# Fitted values are promised 1e-6, so their integrals need not aim at much less.
_AIM_IF_FITTED = 2e-8
# The relative rounding error that each level of a module adds: a product and a sum.
_ROUNDING = 4e-16
# Stands for a density that is infinite at an instant, so that times a probability of 0 it gives 0.
_INFINITE = 1e280
# Sums of the same fixed times in another order differ by less than this fraction.
_SAME_INSTANT = 1e-14
# A time multiplied by this is before the instant, even allowing for rounding.
_JUST_BEFORE = 1 - 2e-13
# A result above this is `_INFINITE` times some probabilities, and is reported as infinite.
_INFINITE_RESULT = _INFINITE / 1e30
# Each date may have a few edges after it.
_MOST_EDGES = 5 * MOST_PANELS
# The work of combining: the NumPy calls for each module, and each of the diagram's numbers at each time.
_WORK_OF_A_MODULE, _WORK_OF_A_NUMBER = 3e-4, 2e-8


class Samples(NamedTuple):
    """A value is the sum of those at `times`, times the `weights`. Several times span the calendars' period.

    The system may also fail at exactly the `dates` of that period, and `eves` are just before those.
    """

    times: Floats
    weights: Floats
    use: Use = AS_THEY_ARE
    dates: Floats = np.zeros(0)
    eves: Floats = np.zeros(0)


class _Cuts(NamedTuple):
    """Where quadrature over several modules must cut."""

    # The discontinuities of each module.
    tables: dict[int, Discontinuities]
    # The fixed times at which any module may change.
    instants: Floats
    # Those, and the times at which any curve bends.
    breaks: Floats
    # Further ends of panels, which catch the short outages after the instants.
    edges: Floats


class ModuleCombination:
    """Solved modules, and the `structure_function` over them. `goal` is the relative error of integrals."""

    def __init__(self, solvers: Sequence[ModuleSolver], structure_function: Evaluator, goal: float) -> None:
        self.solvers = {v: solvers[v] for v in structure_function.variables}
        self._structure_function, self._goal = structure_function, goal
        self._modules = {v: solver.module for v, solver in self.solvers.items()}

    def at(self, quantity: Quantity, t: Floats, use: Use = AS_THEY_ARE) -> Solution:
        """The chance of being up or down, or the rate of failures or repairs that have no fixed instant."""
        if np.isinf(t).any() and (groups := in_step(self._modules, quantity in _EVENTS)):
            if quantity not in self._late_means:
                self._late_means[quantity] = self._late_mean(quantity, groups)
            values, error = (np.full((len(t), 1), part) for part in self._late_means[quantity])
            return Solution(values, error, METHOD)
        outcomes = {v: solver.outcomes(t, use) for v, solver in self.solvers.items()}
        changes = {}
        if quantity in _EVENTS:
            changes = {
                v: solver.changes(t, self._wanted(quantity, v), use) for v, solver in self.solvers.items()
            }
        values, error = self._combined(quantity, len(t), outcomes, changes)
        return Solution(values[:, None], error[:, None], METHOD)

    @cached_property
    def _late_means(self) -> dict[Quantity, tuple[float, float]]:
        """Means over the late cycle and their errors, which several long-run measures have in common."""
        return {}

    def _late_mean(self, quantity: Quantity, groups: list[tuple[float, list[int]]]) -> tuple[float, float]:
        """The long run of modules that stay in step, and its error."""
        if len(groups) > 1:
            return UnrelatedCycles(self, groups, quantity).mean()
        period = groups[0][0]
        total = self.integral(quantity, np.array([period]), in_cycle=True)
        return float(total.values[0, 0]) / period, float(total.error[0, 0]) / period

    def without(self, quantity: Quantity, removed: Sequence[set[int]]) -> Floats:
        """The product of the modules' long runs, with each of some sets of them staying as they start."""
        outcomes, changes = {}, {}
        for v, solver in self.solvers.items():
            is_removed = np.array([v in members for members in removed])
            outcomes[v] = np.where(is_removed, solver.new(), solver.outcomes(FOREVER))
            if quantity in _EVENTS:
                changes[v] = solver.changes(FOREVER, self._wanted(quantity, v)) * ~is_removed
        return self._combined(quantity, len(removed), outcomes, changes)[0]

    def _wanted(self, quantity: Quantity, v: int) -> Bools:
        """Which changes of a module can fail the system, or restore it."""
        return np.asarray(self._effects[v][_EVENTS.index(quantity)])

    def _relevant(self, v: int) -> Bools:
        """Which changes of a module can do either."""
        return np.asarray(self._effects[v].any(axis=0))

    def far_hazard(self, t: Floats) -> Solution:
        """The rate of failures over the chance of being up, worked out in logarithms."""
        logs = {v: solver.in_logarithms(t, self._effects[v][0]) for v, solver in self.solvers.items()}
        chances = {v: _bounds_as_columns(levels) for v, (levels, _) in logs.items()}
        rates = {v: _bounds_as_columns(moves) for v, (_, moves) in logs.items()}
        function, columns = self._structure_function, 2 * len(t)
        up = function.chances(columns, chances, LOGARITHMS)[1].reshape(2, -1)
        failures = function.rates(columns, chances, rates, None, LOGARITHMS)[0].reshape(2, -1)
        values = np.exp(failures[0] - up[0])
        relative = np.expm1(up[1] - up[0]) + np.expm1(failures[1] - failures[0])
        error = values * (relative + LOG_ROUNDING * len(logs) * np.abs(up[0]))
        return Solution(values[:, None], np.nan_to_num(error, nan=np.inf, posinf=np.inf)[:, None], METHOD)

    def integral(
        self, quantity: Quantity, t: Floats, discount: float = 0.0, in_cycle: bool = False
    ) -> Solution:
        """The time up or down, or the number of events, up to each of the ordered finite times."""
        horizon, later = float(t[-1]), t > 0
        tables, instants, breaks, edges = self.discontinuities(self._modules, horizon, in_cycle)
        values, error = np.zeros(len(t)), np.zeros(len(t))

        def integrand(x: Floats) -> tuple[Floats, Floats]:
            found, weight = self.at(quantity, x, Use(float(t[later][0]), in_cycle)), np.exp(-discount * x)
            return found.values[:, 0] * weight, found.error[:, 0] * weight

        if horizon:
            peaks = [panel_edges(module, horizon) for module in self._modules.values() if not in_cycle]
            cuts = np.concatenate([[1 / discount] if discount else [], *peaks])
            values[later], error[later] = cumulative(integrand, t[later], breaks, cuts, self.aim, edges)
        if quantity in _EVENTS and len(instants):
            reached = has_reached(t[:, None], instants)
            # Where the instants' chances are known, the curves that were integrated serve there too.
            is_known = (
                not in_cycle and horizon and all(table.chances is not None for table in tables.values())
            )
            use = Use(float(t[later][0]) if is_known else 0.0, in_cycle)
            counts, count_errors = self._events_at(quantity, instants, tables, use)
            values, error = values + reached @ counts, error + reached @ count_errors
        return Solution(values[:, None], error[:, None], METHOD)

    def discontinuities(self, members: Iterable[int], horizon: float, in_cycle: bool) -> _Cuts:
        """Where to cut an integral up to `horizon`, for the modules with the numbers `members`."""
        tables = {v: discontinuities(self._modules[v], horizon, in_cycle) for v in members}
        instants = _merged(np.concatenate([np.zeros(0), *(table.instants for table in tables.values())]))
        breaks = _merged(np.concatenate([instants, *(table.kinks for table in tables.values())]))
        edges = np.unique(np.concatenate([np.zeros(0), *(table.edges for table in tables.values())]))
        if len(breaks) > MOST_PANELS or len(edges) > _MOST_EDGES:
            raise too_many_panels(horizon)
        return _Cuts(tables, instants, breaks, edges)

    def samples(self, t: float) -> Samples:
        """The times at which the modules' probabilities multiply, to give a value at `t`."""
        if math.isfinite(t) or not (groups := in_step(self._modules, for_events=False)):
            return Samples(np.array([t]), np.ones(1))
        if len(groups) > 1:
            return Samples(*UnrelatedCycles(self, groups, None).samples())
        period, members = groups[0]
        use, cuts = Use(period, in_cycle=True), self.discontinuities(members, period, True)

        def integrand(x: Floats) -> tuple[Floats, Floats]:
            found = self.at("down", x, use)
            return found.values[:, 0], found.error[:, 0]

        edges = adapted_panels(integrand, period, cuts.breaks, self.aim, cuts.edges)[0]
        times, weights = (rows.ravel() for rows in gauss_nodes(edges[:-1], edges[1:]))
        dates = cuts.instants if self.may_happen("failures", cuts.tables) else cuts.instants[:0]
        if len(dates):
            # This refuses a date whose order of events matters.
            self.integral("failures", np.array([period]), in_cycle=True)
        return Samples(times, weights / period, use, dates, eves_of(dates, period))

    @property
    def aim(self) -> float:
        """The relative error of an integral. It need not be far below that of fitted values."""
        is_fitted = any(map(has_fitted_timers, self._modules.values()))
        return max(self._goal, _AIM_IF_FITTED) if is_fitted else self._goal

    def may_happen(self, quantity: Quantity, tables: Mapping[int, Discontinuities]) -> bool:
        """Whether the system may fail, or be restored, at one of the instants of some modules."""
        return any(
            table.chances[self._wanted(quantity, v)].any()
            if table.chances is not None
            else len(table.instants) and _changes_by_date(self._modules[v], self._wanted(quantity, v))
            for v, table in tables.items()
        )

    @property
    def recovers(self) -> bool:
        """Whether any change can take the system from down to up."""
        return any(restores.any() for _, restores in self._effects.values())

    @cached_property
    def _effects(self) -> dict[int, Bools]:
        """For each module, a row for which of its changes can fail the system, and one for restoring it."""
        return {
            v: np.asarray(
                by_move.reshape(2, self._modules[v].changes.shape[1], self._modules[v].copies).any(axis=2)
            )
            for v, by_move in self._structure_function.effects().items()
        }

    def _combined(
        self,
        quantity: Quantity,
        columns: int,
        outcomes: dict[int, Floats],
        changes: dict[int, Floats],
        before: dict[int, Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        """A quantity and its error, from the values and upper bounds of the outcomes and changes."""
        result, solvers = np.empty((2, columns)), self.solvers
        finite = {v: np.minimum(rates, _INFINITE) for v, rates in changes.items()}
        levels = sum(module.levels for module in self._modules.values())
        width = 2 * self._width(quantity) + 4 * levels
        for part in blocks(columns, width):
            spend(_WORK_OF_A_MODULE * len(solvers) + _WORK_OF_A_NUMBER * width * (part.stop - part.start))
            now, earlier, changing = (_at_times(rows, part) for rows in (outcomes, before or {}, finite))
            chances = {v: _bounds_as_columns(solvers[v].levels(now[v])) for v in solvers}
            moves = {
                v: _bounds_as_columns(solvers[v].moves(changing[v], now[v], earlier.get(v))) for v in changing
            }
            waiting = {v: _bounds_as_columns(solvers[v].levels(earlier[v])) for v in earlier}
            summed = self._summed(quantity, 2 * (part.stop - part.start), chances, moves, waiting)
            result[:, part] = summed.reshape(2, -1)
        values, upper = result
        endless = values > _INFINITE_RESULT
        error = np.abs(upper - values) + _ROUNDING * levels * values
        return np.where(endless, np.inf, values), np.where(endless, 0.0, error)

    def _summed(self, quantity: Quantity, columns: int, chances: Rows, rates: Rows, waiting: Rows) -> Floats:
        if quantity in _EVENTS:
            return np.asarray(
                self._structure_function.rates(columns, chances, rates, waiting)[_EVENTS.index(quantity)]
            )
        return np.asarray(self._structure_function.chances(columns, chances)[int(quantity == "up")])

    def _width(self, quantity: Quantity) -> int:
        return self._structure_function.width(with_rates=quantity in _EVENTS)

    def _events_at(
        self, quantity: Quantity, instants: Floats, tables: dict[int, Discontinuities], use: Use
    ) -> tuple[Floats, Floats]:
        """The chance of a failure or a repair at each fixed instant, and its error."""
        is_dated = use.in_cycle or any(table.chances is None for table in tables.values())
        periods = (period for module in self._modules.values() for period in periodicity(module).periods)
        earlier = eves_of(instants, max(periods, default=0.0)) if is_dated else instants * _JUST_BEFORE
        may_happen = self.may_happen(quantity, tables)
        chances = {v: np.zeros((self._modules[v].changes.shape[1], len(instants))) for v in tables}
        for v, table in tables.items():
            if table.chances is not None:
                np.add.at(chances[v].T, np.searchsorted(instants, table.instants), table.chances.T)
            elif len(table.instants) and may_happen:
                due, wanted = np.unique(np.searchsorted(instants, table.instants)), self._relevant(v)
                chances[v][:, due] = self.solvers[v].changes_at(instants[due], earlier[due], wanted, use)
        return self._jumps(quantity, instants, earlier, chances, use)

    def jumps_at(self, quantity: Quantity, dates: Floats, eves: Floats, use: Use) -> tuple[Floats, Floats]:
        """The chance of a failure or a repair at some `dates` of `use.phases`, and its error."""
        chances = {
            v: solver.changes_at(dates, eves, self._relevant(v), use) for v, solver in self.solvers.items()
        }
        return self._jumps(quantity, dates, eves, chances, use)

    def _jumps(
        self, quantity: Quantity, instants: Floats, earlier: Floats, chances: dict[int, Floats], use: Use
    ) -> tuple[Floats, Floats]:
        if not any((chances[v].T * self._wanted(quantity, v)).any() for v in chances):
            return np.zeros(len(instants)), np.zeros(len(instants))
        self._require_no_tie(instants, chances, use)
        after = {v: solver.outcomes(instants, use) for v, solver in self.solvers.items()}
        before = {v: solver.outcomes(earlier, use) for v, solver in self.solvers.items()}
        if not use.in_cycle:
            for v, solver in self.solvers.items():
                before[v][:, :, instants == 0] = solver.new()
        # A module that does not change at an instant has still drifted since the eve.
        before = {v: np.where(chances[v].any(axis=0), before[v], after[v]) for v in before}
        changes = {v: np.array([chances[v]] * 2) for v in chances}
        return self._combined(quantity, len(instants), after, changes, before)

    def _require_no_tie(self, instants: Floats, chances: dict[int, Floats], use: Use) -> None:
        """Refuse simultaneous changes of which one can fail the system and another restore it."""
        due = {v: self._effects[v] @ by_change > 0 for v, by_change in chances.items() if by_change.any()}
        for v, w in ((v, w) for v in due for w in due if v != w or self._modules[v].copies > 1):
            if (tied := due[v][0] & due[w][1]).any():
                pair, time = [self._modules[v], self._modules[w]], instants[tied][0]
                time = time if use.phases is None else use.phases.times[pair[0]][int(time)]
                tie = "one may fail the system just as the other restores it, and neither is first."
                if use.in_cycle and not all(module.system.periods for module in pair):
                    raise UnsupportedError(
                        f"Fixed times of {named(pair)} stay in step, and tie in every cycle: {tie}",
                        remedy="Make them differ, or ask for a probability, as in model.unavailability()",
                    )
                raise ModelError(f"Fixed times of {named(pair)} tie at {time:g}: {tie} Make them differ.")


class OutputCombination(ModuleCombination):
    """The mean of a function of the output, as "down". `weights` go with the diagram's values."""

    def __init__(
        self, solvers: Sequence[ModuleSolver], output: DecisionDiagram, weights: Floats, goal: float
    ) -> None:
        self.solvers = {v: solvers[v] for v in output.children}
        self._modules = {v: solver.module for v, solver in self.solvers.items()}
        self._output, self._weights, self._goal = output, weights, goal

    def _width(self, quantity: Quantity) -> int:
        return 2 * max((children.size for children in self._output.children.values()), default=1)

    def _summed(self, quantity: Quantity, columns: int, chances: Rows, rates: Rows, waiting: Rows) -> Floats:
        return self._weights @ value_chances(self._output, chances, columns)


def _changes_by_date(module: Module, wanted: Bools) -> bool:
    """Whether a date may bring one of some changes. A test only ever leads to repairs."""
    plant = module.plant
    if plant is None:
        return bool(wanted.any())
    if any(
        not isinstance(inner, Plant)
        or not inner.is_monotone
        or not all(machine.only_fails for machine in inner.machines.values())
        or any(len(timing.law._atoms()[0]) for timing in inner.timings if timing.role is not Role.REPAIR)
        for inner in plant.nested()
    ):
        return bool(wanted.any())
    working = sum(module.working.values())
    src, dst = module.changes
    return bool((wanted & ((dst < src) if module.outcome is None else (working[dst] >= working[src]))).any())  # type: ignore[index]


def _at_times(arrays: dict[int, Floats], part: slice) -> dict[int, Floats]:
    return {v: array[..., part] for v, array in arrays.items()}


def _bounds_as_columns(bounds: Floats) -> Floats:
    """The values and their upper bounds side by side, so that one pass of the diagram gives both."""
    return np.hstack(list(bounds))


def _merged(times: Floats) -> Floats:
    """Distinct times in order. Of those that differ only by rounding, the last is kept."""
    times = np.unique(times[np.isfinite(times)])
    return np.asarray(times[np.diff(times, append=np.inf) > _SAME_INSTANT * times])
