"""Time-dependent rewards of a Markov chain."""

from relgraph.arrays import Floats, Sparse
from relgraph.numerics.propagator import Propagator
from relgraph.solvers.solution import Accuracy, Mode, Solution

_ROUNDING = 1e-12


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
    chain = Propagator(rates.toarray())
    if rewards is None:
        values = chain.at(start, t)
    elif mode is Mode.RATE:
        values = chain.at(start, t) @ rewards
    else:
        values = chain.integral(start, t, rewards) / (t[:, None] if mode is Mode.AVERAGE else 1.0)
    return Solution(values, _ROUNDING * values, "matrix exponential")
