"""The choice of method: the first engine that accepts a query answers it."""

import attrs

from relgraph.compiled import Compiled
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from relgraph.engines.product_form.engine import ProductForm
from relgraph.engines.protocol import Engine, OutOfScope
from relgraph.engines.series import FactorsInSeries
from relgraph.engines.state_space.engine import StateSpace
from relgraph.engines.stopped_line import StoppedLine
from relgraph.errors import UndefinedError, UnsupportedError
from relgraph.query import Query
from relgraph.solvers.solution import Solution


def solve(system: Compiled, query: Query) -> Solution:
    """The answer, marked with the engine that gave it; or an `UnsupportedError` with each one's reason."""
    reasons, remedy = [], None
    for engine in ENGINES:
        reason = engine.refusal(system, query)
        if reason is None:
            try:
                return attrs.evolve(engine.solve(system, query), engine=engine.name)
            except UndefinedError:
                raise
            except UnsupportedError as error:
                reason, remedy = error.explanation, remedy or error.remedy
        reasons.append(reason)
    telling = dict.fromkeys(reason for reason in reasons if not isinstance(reason, OutOfScope))
    raise UnsupportedError(" ".join(telling), reasons=reasons, remedy=remedy)


ENGINES: tuple[Engine, ...] = (
    ProductForm(solve),
    StoppedLine(solve),
    StateSpace(),
    FactorsInSeries(solve),
    ConcurrentTimers(),
)
