"""Time-dependent rewards of a Markov chain, by the method that is expected to cost least.

Costs are counts of operations, weighted to read as seconds. No clock is read, so answers repeat.
"""

import math

import numpy as np

from relgraph._support.arrays import Floats, Sparse
from relgraph.numerics.dissection import dissect
from relgraph.numerics.propagator import Propagator
from relgraph.solvers.ctmc import implicit_steps
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.ctmc.uniformisation import Uniformisation, seconds_per_step, steps_needed
from relgraph.solvers.solution import Accuracy, Mode, Solution

_DENSE_ROUNDING = 1e-12
_ALWAYS_DENSE_STATES = 100
_MOST_DENSE_STATES = 1500
_FIRST_SECONDS = 0.5
_MOST_SECONDS = 120.0
# The share of another method's cost that is spent first on the chance that the chain settles.
_HOPE = 0.3
_LEAST_STEPS = 2000
_LEAST_STEPS_BEFORE_GIVING_UP = 10_000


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
    request = TransientProblem(rates, start, rewards, t, accuracy, Mode.RATE if rewards is None else mode)
    if len(start) <= _ALWAYS_DENSE_STATES or not len(t):
        return _dense(request)
    step = seconds_per_step(request)
    stepped, dense = step * steps_needed(request, t[-1]), _dense_seconds(request)
    if dense < min(stepped, _FIRST_SECONDS):
        return _dense(request)
    answers = BestSolution(request)
    stepper = Uniformisation(request, answers)

    def step_instead_of(other: float) -> None:
        seconds = 2 * other if stepped <= other else _HOPE * other
        stepper.run(max(seconds / step, _LEAST_STEPS))

    step_instead_of(min(dense, _FIRST_SECONDS))
    plan = dissect(rates) if answers.open.any() else None
    if plan is not None and (cost := implicit_steps.seconds(request, plan)) < min(dense, _MOST_SECONDS):
        step_instead_of(cost)
        if answers.open.any():
            implicit_steps.solve(request, answers, plan, min(dense, stepped, _MOST_SECONDS))
    if dense < math.inf:
        step_instead_of(dense)
        return _dense(request) if answers.open.any() else answers.solution()
    step_instead_of(_MOST_SECONDS)
    stepper.run(_LEAST_STEPS_BEFORE_GIVING_UP)
    if answers.open.any():
        stepper.offer_present()
    return answers.solution()


def _dense_seconds(request: TransientProblem) -> float:
    size = len(request.start)
    if size > _MOST_DENSE_STATES:
        return math.inf
    squarings = math.log2(2 + 8 * request.speed * request.t[-1])
    return (4e-11 * size + 5e-9) * size * ((squarings + 40) * size + squarings * len(request.t))


def _dense(request: TransientProblem) -> Solution:
    chain, t = Propagator(request.rates.toarray()), request.t
    if request.rewards is not None and request.integrates:
        values = chain.integral(request.start, t, request.rewards) / request.divisor(np.arange(len(t)))
    else:
        values = request.earned(chain.at(request.start, t))
    return Solution(values, _DENSE_ROUNDING * values, "matrix exponential")
