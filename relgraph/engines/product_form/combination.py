"""The availability and failure frequency of a system of independent modules, and their integrals.

The probability of a joint state is the product of the modules' probabilities, and the decision diagram of the
structure function sums those products. The failure frequency sums, over the modules' transitions, the rate of
each times the probability that it is critical: its Birnbaum importance (Birnbaum, 1969).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.assembly.modules import Module
from relgraph.engines.hazard import LOG_ROUNDING
from relgraph.engines.product_form.discontinuities import (
    Discontinuities,
    discontinuities,
    panel_edges,
    periodicity,
    too_many_panels,
)
from relgraph.engines.product_form.modules import ModuleSolver
from relgraph.errors import ModelError, UnsupportedError, listed
from relgraph.numerics.cumulative import MOST_PANELS, cumulative
from relgraph.numerics.decision_diagram import DiagramEvaluator
from relgraph.numerics.fourier import blocks
from relgraph.solvers.renewal.fixed_times import has_reached
from relgraph.solvers.solution import Solution

Quantity: TypeAlias = Literal["up", "down", "failures"]

METHOD = "independent components combined"
_ROWS = {"up": 0, "down": 1, "failures": 2}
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


class ModuleCombination:
    """Solved modules, and the `structure_function` over them. `goal` is the relative error of integrals."""

    def __init__(
        self, solvers: Sequence[ModuleSolver], structure_function: DiagramEvaluator, goal: float
    ) -> None:
        self._solvers = {v: solvers[v] for v in structure_function.variables}
        self._structure_function, self._goal = structure_function, goal
        self._modules = {v: solver.module for v, solver in self._solvers.items()}

    def at(self, quantity: Quantity, t: Floats, integrated_to: float = 0.0) -> Solution:
        """The chance of being up or down, or the rate of failures that have no fixed instant."""
        if np.isinf(t).any():
            self._require_long_run(quantity)
        outcomes = {v: solver.outcomes(t, integrated_to) for v, solver in self._solvers.items()}
        changes = {}
        if quantity == "failures":
            changes = {
                v: solver.changes(t, self._effects[v][0], integrated_to)
                for v, solver in self._solvers.items()
            }
        values, error = self._combined(quantity, len(t), outcomes, changes)
        return Solution(values[:, None], error[:, None], METHOD)

    def far_hazard(self, t: Floats) -> Solution:
        """The rate of failures over the chance of being up, worked out in logarithms."""
        logs = {v: solver.in_logarithms(t, self._effects[v][0]) for v, solver in self._solvers.items()}
        chances, rates = ({v: _bounds_as_columns(own[k]) for v, own in logs.items()} for k in (0, 1))
        up, failures = (
            part.reshape(2, -1) for part in self._structure_function.log_sums(2 * len(t), chances, rates)
        )
        values = np.exp(failures[0] - up[0])
        relative = np.expm1(up[1] - up[0]) + np.expm1(failures[1] - failures[0])
        error = values * (relative + LOG_ROUNDING * len(logs) * np.abs(up[0]))
        return Solution(values[:, None], np.nan_to_num(error, nan=np.inf, posinf=np.inf)[:, None], METHOD)

    def integral(self, quantity: Quantity, t: Floats, discount: float = 0.0) -> Solution:
        """The time up or down, or the number of failures, up to each of the ordered finite times."""
        horizon, later = float(t[-1]), t > 0
        tables = {v: discontinuities(module, horizon) for v, module in self._modules.items()}
        instants = _merged(np.concatenate([np.zeros(0), *(table.instants for table in tables.values())]))
        breaks = _merged(np.concatenate([instants, *(table.kinks for table in tables.values())]))
        if len(breaks) > MOST_PANELS:
            raise too_many_panels(horizon)
        values, error = np.zeros(len(t)), np.zeros(len(t))

        def integrand(x: Floats) -> tuple[Floats, Floats]:
            found, weight = self.at(quantity, x, float(t[later][0])), np.exp(-discount * x)
            return found.values[:, 0] * weight, found.error[:, 0] * weight

        if horizon:
            own = [panel_edges(module, horizon) for module in self._modules.values()]
            cuts = np.concatenate([[1 / discount] if discount else [], *own])
            values[later], error[later] = cumulative(integrand, t[later], breaks, cuts, self._goal)
        if quantity == "failures" and len(instants):
            reached = has_reached(t[:, None], instants)
            counts, count_errors = self._failures_at(instants, tables)
            values, error = values + reached @ counts, error + reached @ count_errors
        return Solution(values[:, None], error[:, None], METHOD)

    @property
    def recovers(self) -> bool:
        """Whether any change can take the system from down to up."""
        return any(restores.any() for _, restores in self._effects.values())

    @property
    def starts_up(self) -> bool:
        """Whether the system works while everything is new."""
        new = {v: solver.new() for v, solver in self._solvers.items()}
        return bool(self._combined("up", 1, new, {})[0][0])

    @cached_property
    def _effects(self) -> dict[int, Bools]:
        """For each module, a row for which of its changes can fail the system, and one for restoring it."""
        return {
            v: np.asarray(by_move.reshape(2, -1, self._modules[v].copies).any(axis=2))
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
        result, solvers = np.empty((2, columns)), self._solvers.items()
        finite = {v: np.minimum(own, _INFINITE) for v, own in changes.items()}
        levels = sum(len(module.working) for module in self._modules.values())
        for part in blocks(columns, 4 * (self._structure_function.width + levels)):
            now = {v: own[..., part] for v, own in outcomes.items()}
            earlier = {v: own[..., part] for v, own in (before or {}).items()}
            chances = {v: _bounds_as_columns(solver.levels(now[v])) for v, solver in solvers}
            rates = {
                v: _bounds_as_columns(self._solvers[v].moves(own[..., part], now[v], earlier.get(v)))
                for v, own in finite.items()
            }
            waiting = {v: _bounds_as_columns(self._solvers[v].levels(own)) for v, own in earlier.items()}
            sums = self._structure_function.sums(
                2 * (part.stop - part.start), chances, rates, waiting or chances
            )
            result[:, part] = sums[_ROWS[quantity]].reshape(2, -1)
        values, upper = result
        endless = values > _INFINITE_RESULT
        error = np.abs(upper - values) + _ROUNDING * levels * values
        return np.where(endless, np.inf, values), np.where(endless, 0.0, error)

    def _failures_at(self, instants: Floats, tables: dict[int, Discontinuities]) -> tuple[Floats, Floats]:
        """The chance of a failure at each fixed instant, and its error."""
        chances = {v: np.zeros((len(table.chances), len(instants))) for v, table in tables.items()}
        for v, table in tables.items():
            np.add.at(chances[v].T, np.searchsorted(instants, table.instants), table.chances.T)
        self._require_no_tie(instants, chances)
        after, before = (
            {v: solver.outcomes(times) for v, solver in self._solvers.items()}
            for times in (instants, instants * _JUST_BEFORE)
        )
        for v, solver in self._solvers.items():
            before[v][:, :, instants == 0] = solver.new()
        changes = {v: np.array([own, own]) for v, own in chances.items()}
        return self._combined("failures", len(instants), after, changes, before)

    def _require_no_tie(self, instants: Floats, chances: dict[int, Floats]) -> None:
        """Refuse simultaneous changes of which one can fail the system and another restore it."""
        due = {v: self._effects[v] @ own > 0 for v, own in chances.items() if own.any()}
        for v, w in ((v, w) for v in due for w in due if v != w or self._modules[v].copies > 1):
            if (tied := due[v][0] & due[w][1]).any():
                raise ModelError(
                    f"Fixed times of {_named([self._modules[v], self._modules[w]])} tie at "
                    f"{instants[tied][0]:g}: one may fail the system just as the other restores it, and "
                    "neither is first. Make them differ."
                )

    @cached_property
    def _periodicities(self) -> list[tuple[Module, tuple[bool, bool]]]:
        return [(module, periodicity(module)) for module in self._modules.values()]

    def _require_long_run(self, quantity: Quantity) -> None:
        """Refuse a long run in which periodic modules stay in step, so that their limits do not multiply.

        Probabilities multiply if at most one copy's availability oscillates for ever. Rates do if at most one
        copy's transitions keep to a lattice of instants.
        """
        which = 0 if quantity == "failures" else 1
        in_step = [module for module, kinds in self._periodicities if kinds[which]]
        if sum(module.copies for module in in_step) > 1:
            raise UnsupportedError(
                f"The lives and repairs of {_named(in_step)} all take fixed times, so they stay in step for "
                "ever, and the long run does not follow from each one's own.",
                remedy="Give a finite time, as in model.mean_availability(t)",
            )


def _named(modules: Sequence[Module]) -> str:
    return listed(dict.fromkeys(name for module in modules for name in module.layout.names))


def _bounds_as_columns(bounds: Floats) -> Floats:
    return np.hstack(list(bounds))


def _merged(times: Floats) -> Floats:
    """Distinct times in order. Of those that differ only by rounding, the last is kept."""
    times = np.unique(times[np.isfinite(times)])
    return np.asarray(times[np.diff(times, append=np.inf) > _SAME_INSTANT * times])
