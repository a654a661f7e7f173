"""The importance of every module, from one pass down the decision diagram (Dutuit and Rauzy, 2001)."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.assembly.independence.decomposition import Decomposition
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.plant import Plant
from relgraph.engines.product_form.aims import safe_aims
from relgraph.engines.product_form.modules import ModuleSolver
from relgraph.engines.product_form.sampled_mean import mean_with_error
from relgraph.engines.product_form.solver import combined
from relgraph.engines.protocol import Solve
from relgraph.numerics.boolean.evaluation import Differences, Rows
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.fourier import blocks
from relgraph.structure import Structure

# Past a few seconds' work on the diagrams of critical states, their chances are found by subtraction.
_MOST_STEPS = 2**23
# Parts that are all this accurate, as basic events are, need no second pass for the errors.
_EXACT = 1e-13


class Conditionals(NamedTuple):
    """For one copy of a part: the unavailability if it is always down, and always up, and the difference.

    `removable` is what the unavailability would lose if the copy never failed.
    """

    if_down: float
    if_up: float
    birnbaum: float
    removable: float


def edges_by_culprit(plant: Plant, structure: Structure) -> dict[str, Bools]:
    """A mask of the edges by which each part or common cause takes something down."""
    numbers = defaultdict(list)
    for number, label in enumerate(structure.labels):
        if label in plant.culprits:
            numbers[plant.culprits[label]].append(number)
    return {name: np.isin(structure.label, labels) for name, labels in numbers.items()}


def _side_by_side(pieces: list[Rows], modules: Iterable[int]) -> Rows:
    return {v: np.concatenate([piece[v] for piece in pieces], axis=-1) for v in modules}


class Importances:
    """The importances of all modules, at one time or in the long run.

    Where it `is_subtracted`, they are differences of probabilities, and small ones lose their digits.
    """

    def __init__(self, parts: Decomposition, t: float, tol: float, solve_part: Solve) -> None:
        solvers, combination = combined(parts, safe_aims(parts.modules, tol), solve_part)
        assert parts.structure_function is not None
        self._plant, self._function = parts.plant, parts.structure_function
        self._samples = combination.samples(t)
        self._solvers = {v: solvers[v] for v in self._function.variables}
        self._moves = [self._moves_of(module) for module in parts.modules]
        self._differences: Differences | None = None
        with contextlib.suppress(DiagramTooLarge):
            self._differences = self._function.differences(self._moves, _MOST_STEPS)
        self.is_subtracted = self._differences is None
        self._outcomes = self._outcomes_at(self._samples.times)
        self._conditionals, self._critical = self._evaluated(self._outcomes)

    def _is_tied(self, module: Module) -> bool:
        return module.leaves[0] in self._plant.tied_leaves

    def _moves_of(self, module: Module) -> Ints:
        """The moves to evaluate. An independent copy's failure is one, even if the copy cannot fail."""
        return module.moves if self._is_tied(module) else np.arange(module.copies) + np.array([[0], [1]])

    def _outcomes_at(self, times: Floats) -> Rows:
        return {v: solver.outcomes(times, self._samples.use) for v, solver in self._solvers.items()}

    def _evaluated(self, outcomes: Rows, before: Rows | None = None, bound: int = 0) -> tuple[Rows, Rows]:
        """The unavailability given each level, and the chance that each move fails or restores it.

        With a `bound` of 1, these are their upper bounds.
        """
        chances, earlier = self._levels(outcomes, bound), self._levels(before or {}, bound)
        times = next((bounds.shape[2] for bounds in outcomes.values()), 1)
        width = 3 * self._function.width() + 2 * (self._differences.size if self._differences else 0)
        conditionals, criticalities = [], []
        for part in blocks(times, width):
            count, now = part.stop - part.start, {v: levels[:, part] for v, levels in chances.items()}
            conditionals.append(self._function.conditionals(count, now))
            if self._differences:
                waiting = {v: levels[:, part] for v, levels in earlier.items()}
                criticalities.append(self._function.criticalities(self._differences, count, now, waiting))
            else:
                criticalities.append(self._by_subtraction(conditionals[-1]))
        return _side_by_side(conditionals, chances), _side_by_side(criticalities, chances)

    def _levels(self, outcomes: Rows, bound: int) -> Rows:
        return {v: self._solvers[v].levels(outcomes[v])[bound] for v in outcomes}

    def _by_subtraction(self, conditionals: Rows) -> Rows:
        """The chance that each move fails or restores the system, as the change in its unavailability."""
        rises = {v: given[self._moves[v][1]] - given[self._moves[v][0]] for v, given in conditionals.items()}
        return {v: np.maximum([rise, -rise], 0) for v, rise in rises.items()}

    @property
    def is_fitted(self) -> bool:
        """Whether any part was solved with fitted distributions."""
        return any(solver.is_fitted for solver in self._solvers.values())

    def conditionals(self) -> Iterator[tuple[Module, Conditionals, Conditionals]]:
        """Each independent module on which the system depends, its conditionals, and their errors."""
        bounds = [(self._conditionals, self._critical)] * 2
        if any((upper > values * (1 + _EXACT)).any() for values, upper in self._outcomes.values()):
            bounds[1] = self._evaluated(self._outcomes, bound=1)
        for v, solver in self._solvers.items():
            if not self._is_tied(solver.module):
                others, failed = solver.others(self._outcomes[v]), self._outcomes[v][:, 1:]
                given, critical = (np.array([bound[k][v] for bound in bounds]) for k in (0, 1))
                birnbaum = others * (critical[:, 0] - critical[:, 1])
                terms = others * given[:, 1:], others * given[:, :-1], birnbaum, birnbaum * failed
                means = [mean_with_error(term.sum(axis=1), self._samples.weights) for term in terms]
                values, errors = (Conditionals(*column) for column in zip(*means, strict=True))
                yield solver.module, values, errors

    def failure_rates(self) -> tuple[dict[str, float], float]:
        """The rate of system failures that each part or common cause sets off, and that of all."""
        samples, rates, total = self._samples, defaultdict[str, float](float), 0.0
        if len(samples.dates):
            after, before = self._outcomes_at(samples.dates), self._outcomes_at(samples.eves)
            critical = self._evaluated(after, before)[1]
        for v, whole in self._solvers.items():
            for name, solver, side in self._sources(whole):
                wanted = self._changes(solver.module, side, self._critical[v])
                changes = solver.changes(samples.times, wanted, samples.use)
                rate = (
                    self._through(solver, side, changes, self._outcomes[v], None, self._critical[v])
                    @ samples.weights
                )
                if len(samples.dates) and solver.is_periodic:
                    wanted = self._changes(solver.module, side, critical[v])
                    jumps = np.array(
                        [solver.changes_at(samples.dates, samples.eves, wanted, samples.use)] * 2
                    )
                    at_dates = self._through(solver, side, jumps, after[v], before[v], critical[v])
                    rate += at_dates.sum() / samples.use.integrated_to
                rates[name] += float(rate)
                total += float(rate) if solver is whole else 0.0
        rates.pop("", None)
        return rates, total

    def _sources(self, solver: ModuleSolver) -> Iterator[tuple[str, ModuleSolver, int]]:
        """Each part or cause, a solver that counts only its changes, and 0 for failures or 1 for repairs.

        What has no name counts only towards the total, as does all that `solver` itself counts.
        """
        module = solver.module
        if module.is_constant:
            return
        if not self._is_tied(module):
            yield module.name, solver, 0
            yield from [] if self._plant.is_monotone else [("", solver, 1)]
        elif (
            len(module.leaves) == 1 and self._plant.is_monotone and not (module.plant and module.plant.causes)
        ):
            yield module.name, solver, 0
        else:
            yield "", solver, 0
            for name, edges in edges_by_culprit(self._plant, module.structure).items():
                yield name, solver.by_way_of(edges), 0

    def _changes(self, module: Module, side: int, critical: Floats) -> Bools:
        """A mask of the changes that can fail the system. The others are not solved for."""
        if self._is_tied(module):
            return np.asarray(critical[0].any(axis=1))
        return np.asarray((module.changes[0] == side) & critical[side].any())

    def _through(
        self,
        solver: ModuleSolver,
        side: int,
        changes: Floats,
        outcomes: Floats,
        before: Floats | None,
        critical: Floats,
    ) -> Floats:
        """At each time, the rate of the changes that fail the system.

        With a `side` of 1 these are repairs, which fail a system that the part's failure restores.
        """
        if not self._is_tied(solver.module):
            changes = changes.sum(axis=1, keepdims=True)
        moves = solver.moves(changes, outcomes, before)[0]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(critical[side] > 0, moves * critical[side], 0.0).sum(axis=0))
