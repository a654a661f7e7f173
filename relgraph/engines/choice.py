"""The choice between solving and simulating, by a system's policy.

Where the quickest method is wanted, a solver first has a short try at its full accuracy. Then a solver that
aims only at `rtol` and the simulator take turns. The one that is expected to need less work goes first, and
is stopped once it is seen to need more than the other. So a wrong forecast costs only a small factor.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import attrs
import numpy as np

from relgraph._support.user_warnings import collecting, pass_on
from relgraph._support.work import Meter, foresee, metered
from relgraph.compiled import Compiled
from relgraph.engines.protocol import Solve
from relgraph.engines.registry import SIMULATION, forecast, solve
from relgraph.errors import AccuracyWarning, ArgumentError, UndefinedError, UnsupportedError
from relgraph.policy import SOLVE_ONLY, Simulates
from relgraph.query import Query
from relgraph.solvers.solution import Accuracy, Solution

_Result = TypeVar("_Result")

# A method may take this many times its forecast before it must give way.
_LEEWAY = 2.0
# No turn is shorter than this, since beginning again costs something too.
_SHORTEST_TURN = 0.6
# The most work for a forecast. A model that takes longer even to list is seldom solved in under the second.
_FORECAST_WORK, _WORK_WITHOUT_A_FORECAST = 0.4, 3.0
# Any solution takes this much.
_LEAST_FORECAST = 0.02
# A rough solution's absolute error is this share of its relative one, to leave small probabilities a digit.
_ABSOLUTE_SHARE = 1e-4


def answer(system: Compiled, query: Query, solver: Solve, is_enough: Callable[[Solution], bool]) -> Solution:
    """By the method that the policy asks for. A model that may simulate gives the same answer again."""
    if not system.policy.may_simulate:
        return solver(system, query)
    if (key := query.key) not in system.answers:
        system.answers.setdefault(key, _first_answer(system, query, solver, is_enough))
    return system.answers[key].copy()


def _first_answer(
    system: Compiled, query: Query, solver: Solve, is_enough: Callable[[Solution], bool]
) -> Solution:
    when, refusal = system.policy.simulates, SIMULATION.refusal(system, query)
    if refusal is None and when is Simulates.IF_QUICKER:
        return _quickest(system, query, is_enough)
    if when is Simulates.ALWAYS:
        if refusal:
            raise ArgumentError(refusal)
        return SIMULATION.solve(system, query)
    try:
        if when is Simulates.IF_REFUSED:
            return solver(system, query)
        found = _solver(system, query).attempt_at_most(system.policy.patience)
        return found if found and is_enough(found) else solver(*roughly(system, query, system.policy.rtol))
    except UnsupportedError as error:
        if isinstance(error, UndefinedError):
            raise
        if refusal:
            explanation, reasons = f"{error.explanation} {refusal}", (*error.reasons, refusal)
            raise UnsupportedError(explanation, reasons=reasons, remedy=error.remedy) from None
    return SIMULATION.solve(system, query)


@attrs.define
class _Method:
    """One way to the answer, with its `forecast` if it has one. It is out once its `expected` work is inf."""

    run: Callable[[], Solution]
    expected: float
    forecast: float | None = None

    def attempt(self, budget: float) -> Solution | None:
        """Its answer; or None, and then it expects more work than that."""
        try:
            with metered(Meter(budget)) as meter:
                found, self.expected = self.run(), math.inf
                return found
            self.expected = max(meter.foreseen, _LEEWAY * meter.spent)
        except UndefinedError:
            raise
        except UnsupportedError:
            self.expected = math.inf
        return None

    def attempt_at_most(self, budget: float) -> Solution | None:
        """The same, unless it is clear that the budget will not do."""
        return self.attempt(budget) if self.expected <= _LEEWAY * budget else None


def _solver(system: Compiled, query: Query) -> _Method:
    """Even a forecast may need the states, and so has a budget."""
    with metered(Meter(_FORECAST_WORK)) as meter:
        work = max(forecast(system, query), _LEAST_FORECAST)
        return _Method(lambda: solve(system, query), work, work)
    return _Method(lambda: solve(system, query), max(meter.foreseen, _WORK_WITHOUT_A_FORECAST))


def _rough_solver(system: Compiled, query: Query, exact: _Method) -> _Method:
    """Its forecast is taken to be as much too low as that at the full accuracy has proved to be."""
    system, query = roughly(system, query, system.policy.rtol)
    if exact.forecast is None:
        return _Method(lambda: solve(system, query), exact.expected)
    rough = _solver(system, query)
    if exact.expected < math.inf:
        rough.expected *= exact.expected / exact.forecast
    return rough


def _quickest(system: Compiled, query: Query, is_enough: Callable[[Solution], bool]) -> Solution:
    """If no answer is accurate enough, that with the least error."""
    policy, short = system.policy, list[Solution]()
    exact = _solver(system, query)
    if found := exact.attempt_at_most(policy.patience):
        if is_enough(found):
            return found
        short.append(found)
    rough = _rough_solver(system, query, exact)
    simulation = _Method(lambda: SIMULATION.solve(system, query), SIMULATION.cost(system, query))
    with metered(Meter()) as race:
        while not short and rough.expected < (left := policy.most_work - race.spent):
            first, second = sorted([rough, simulation], key=lambda method: method.expected)
            budget = max(_LEEWAY * first.expected, min(second.expected, left), _SHORTEST_TURN)
            if found := first.attempt(min(budget, left) if first is rough else budget):
                if is_enough(found):
                    return found
                short.append(found)
    if not any(found.interval for found in short):
        short.append(simulation.run())
    return short[-1] if is_enough(short[-1]) else min(short, key=_relative_error)


def _relative_error(found: Solution) -> float:
    with np.errstate(all="ignore"):
        shares = np.where(found.error > 0, found.error / np.abs(found.values), 0.0)
    return float(np.nan_to_num(shares, nan=np.inf).max(initial=0))


def roughly(system: Compiled, query: Query, rtol: float) -> tuple[Compiled, Query]:
    """The same, asked only for a relative error."""
    accuracy = query.accuracy
    rough = Accuracy(
        max(accuracy.absolute, _ABSOLUTE_SHARE * rtol),
        accuracy.relative and max(accuracy.relative, rtol),
        fitted=max(accuracy.fitted, rtol),
    )
    return _rough_copy(system, rtol), attrs.evolve(query, accuracy=rough)


def _rough_copy(system: Compiled, rtol: float) -> Compiled:
    copies = system.prepared(_rough_copies)
    if rtol not in copies:
        copies[rtol] = system.with_tol(max(system.tol, rtol)).with_policy(SOLVE_ONLY)
    return copies[rtol]


def _rough_copies(system: Compiled) -> dict[float, Compiled]:
    return {}


@contextlib.contextmanager
def limited(budget: float | Meter) -> Iterator[None]:
    """Refuse work that takes more than a budget. Several blocks may share a meter."""
    with metered(budget if isinstance(budget, Meter) else Meter(budget)) as meter:
        yield
        return
    raise UnsupportedError(f"Solving it would take more than about {meter.budget:.2g} s.")


def by_solvers(system: Compiled, task: Callable[[Compiled], _Result], is_only_way: bool = False) -> _Result:
    """Carry out a task that cannot use estimates, on the system without its policy; or refuse.

    Where the quickest method is wanted, it has a short try at the full accuracy, and one at a rough accuracy.
    That is short too, unless solving `is_only_way` to some of the task.
    """
    policy, solving = system.policy, system.with_policy(SOLVE_ONLY)
    if not policy.takes_the_quickest:
        return task(solving)
    try:
        with collecting() as caught, limited(policy.patience):
            result = task(solving)
        if not any(issubclass(category, AccuracyWarning) for category, _ in caught):
            pass_on(caught, lambda count, first: first)
            return result
    except UndefinedError:
        raise
    except UnsupportedError:
        pass
    with limited(policy.most_work if is_only_way else _LEEWAY * policy.patience):
        return task(_rough_copy(system, policy.rtol))


def expect(work: float) -> None:
    """Act on a forecast. As that may be off, it ends an attempt only if it is well past the budget."""
    if work < math.inf:
        foresee(work / _LEEWAY)
