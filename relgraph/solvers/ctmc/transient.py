"""Time-dependent rewards of a Markov chain, by the method that is expected to cost least.

Costs are counts of operations, weighted to read as seconds. No clock is read, so answers repeat.
"""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Sparse
from relgraph.numerics.propagator import Propagator
from relgraph.solvers.ctmc import chebyshev, factorisation, implicit_steps, interpolation, projection
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.ctmc.uniformisation import (
    Uniformisation,
    seconds_of_a_step,
    seconds_per_step,
    steps_needed,
)
from relgraph.solvers.solution import Accuracy, Mode, Solution

# The relative error allowed for the matrix exponential, whose sums have only positive terms.
_DENSE_ROUNDING = 1e-12
# So small a dense matrix costs too little for a choice of method to be worth making.
_ALWAYS_DENSE_STATES = 100
# The dense method keeps one matrix for each squaring, so memory limits it.
_MOST_DENSE_STATES = 1500
# Up to this many states times times, each time is solved. More are interpolated, if there are enough times.
_MOST_CHANCES_SOLVED = 200_000
# Interpolation magnifies rounding, so below this tolerance it waits until solving would take many seconds.
_TIGHT, _MOST_CHANCES_SOLVED_IF_TIGHT = 1e-10, 20_000_000
# Up to this cost a method is simply run, without planning an elimination that might be cheaper.
_FIRST_SECONDS = 0.5
# Past this cost the best answer so far is returned, with its error.
_MOST_SECONDS = 120.0
# This fraction of another method's cost goes first to uniformisation, which may find a steady state.
_TRIAL_FRACTION = 0.3
# Uniformisation always gets this many steps, which answer early times and fast-mixing chains.
_LEAST_STEPS = 2000
# The Chebyshev series is tried if uniformisation would take this many times as many steps, as it may fail.
_LEAST_GAIN_OF_A_SERIES = 2
# It keeps a weight for each term and time, and so many take about 500 MB on the way.
_MOST_WEIGHTS = 15_000_000
# When no other method is left, uniformisation gets this many, however costly each is.
_LEAST_STEPS_BEFORE_GIVING_UP = 10_000
# The cost model of dense matrices: each multiplication in a product, and each entry that is written.
_SECONDS_PER_PRODUCT, _SECONDS_PER_ENTRY = 4e-11, 5e-9
# About the number of matrix products in the series for the first short step.
_SERIES_PRODUCTS = 40
# The first step of `Propagator` holds an eighth to a quarter of a jump.
_STEPS_PER_JUMP = 8
# Past so many jumps, implicit steps take over, and their cost hardly grows with the time.
_MOST_JUMPS = 1e8


def transient(
    rates: Sparse,
    start: Floats,
    rewards: Floats | None,
    t: Floats,
    accuracy: Accuracy,
    mode: Mode = Mode.RATE,
) -> Solution:
    """`start @ exp(Q t) @ rewards` with a row for each time, or its integral or mean over [0, t].

    `rates` has an empty diagonal, and may have absorbing states. `rewards` is not negative and has a row
    for each state; None stands for the identity, and is not integrated. Times are finite, distinct and
    in order, and above 0 for a mean.
    """
    problem = TransientProblem(rates, start, rewards, t, accuracy, Mode.RATE if rewards is None else mode)
    most = _MOST_CHANCES_SOLVED if accuracy.absolute >= _TIGHT else _MOST_CHANCES_SOLVED_IF_TIGHT
    if len(t) >= interpolation.LEAST_TIMES and len(t) * len(start) > most:
        return interpolation.interpolated(problem, _solved)
    return _solved(problem)


def _solved(problem: TransientProblem) -> Solution:
    t = problem.t
    if len(t) and len(problem.start) > _ALWAYS_DENSE_STATES and _stepped_seconds(problem) > _FIRST_SECONDS:
        if t[-1] and (near := projection.projected(problem)) is not None:
            found, rows = _solved(near), np.arange(len(t))
            left_out = projection.ESCAPE * problem.upper_bound(rows) / problem.divisor(rows)
            return attrs.evolve(found, error=found.error + left_out)
        problem = problem.with_final_states_merged()
    if len(problem.start) <= _ALWAYS_DENSE_STATES or not len(t):
        return _dense(problem)
    step, stepped, dense = seconds_per_step(problem), _stepped_seconds(problem), _dense_seconds(problem)
    if dense < min(stepped, _FIRST_SECONDS):
        return _dense(problem)
    best = BestSolution(problem)
    stepper = Uniformisation(problem, best)

    def step_instead_of(other: float) -> None:
        seconds = 2 * other if stepped <= other else _TRIAL_FRACTION * other
        stepper.run(max(seconds / step, _LEAST_STEPS))

    def try_series(most_seconds: float) -> bool:
        """Whether the series is worth trying within this cost. If so, it is tried."""
        terms = chebyshev.terms_needed(problem.uniform_rate * t[-1])
        affordable = min(most_seconds, stepped / _LEAST_GAIN_OF_A_SERIES)
        if step * terms > affordable or terms * len(t) > _MOST_WEIGHTS:
            return False
        if steps_needed(problem, t[-1]) > _LEAST_STEPS:
            # The series may fail, and the chain may settle first.
            stepper.run(terms)
        if best.unmet.any():
            chebyshev.solve(problem, best, np.flatnonzero(best.unmet))
        return True

    is_series_done = not chebyshev.is_in_reach(problem, t[-1]) or try_series(min(dense, _FIRST_SECONDS))
    if not best.unmet.any():
        return best.solution()
    plan = factorisation.by_classes(problem.rates)
    cost = math.inf if plan is None else implicit_steps.seconds(problem, plan)
    step_instead_of(min(dense, cost, _FIRST_SECONDS))
    if cost > _FIRST_SECONDS and best.unmet.any() and (other := factorisation.by_dissection(problem.rates)):
        other_cost = implicit_steps.seconds(problem, other)
        plan, cost = (other, other_cost) if other_cost < cost else (plan, cost)
    if not is_series_done and best.unmet.any():
        try_series(min(dense, cost, _MOST_SECONDS))
    if plan is not None and cost < min(dense, _MOST_SECONDS):
        step_instead_of(cost)
        if best.unmet.any():
            implicit_steps.solve(problem, best, plan, min(dense, stepped, _MOST_SECONDS))
    if dense < math.inf:
        step_instead_of(dense)
        return _dense(problem) if best.unmet.any() else best.solution()
    step_instead_of(_MOST_SECONDS)
    stepper.run(_LEAST_STEPS_BEFORE_GIVING_UP)
    if best.unmet.any():
        stepper.offer_extrapolated()
    return best.solution()


def _stepped_seconds(problem: TransientProblem) -> float:
    return seconds_per_step(problem) * steps_needed(problem, problem.t[-1])


def expected_seconds(size: int, links: float, jumps: float, times: int) -> float:
    """A forecast for a chain of this size, whose fastest state is left so many times by the last time.

    A long run of steps is usually cut short by a steady state, a Chebyshev series or implicit steps.
    """
    steps = min(jumps, max(_LEAST_STEPS, chebyshev.terms_needed(min(jumps, _MOST_JUMPS)) / 3))
    return min(_seconds_if_dense(size, jumps, times), steps * seconds_of_a_step(size, links))


def _dense_seconds(problem: TransientProblem) -> float:
    return _seconds_if_dense(len(problem.start), problem.uniform_rate * problem.t[-1], len(problem.t))


def _seconds_if_dense(size: int, jumps: float, times: int) -> float:
    if size > _MOST_DENSE_STATES:
        return math.inf
    squarings = math.log2(2 + _STEPS_PER_JUMP * jumps)
    return (
        (_SECONDS_PER_PRODUCT * size + _SECONDS_PER_ENTRY)
        * size
        * ((squarings + _SERIES_PRODUCTS) * size + squarings * times)
    )


def _dense(problem: TransientProblem) -> Solution:
    chain, t = Propagator(problem.rates.toarray()), problem.t
    if problem.rewards is not None and problem.integrates:
        values = chain.integral(problem.start, t, problem.rewards) / problem.divisor(np.arange(len(t)))
    else:
        values = problem.earned(chain.at(problem.start, t))
    return Solution(values, _DENSE_ROUNDING * values, "matrix exponential")
