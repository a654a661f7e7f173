"""A forecast of the work of a query, as the sum of what each module will be asked."""

import math

import numpy as np

from relgraph.assembly.independence.decomposition import Decomposition
from relgraph.engines.product_form.aims import Aims, asks_for_a_probability
from relgraph.engines.product_form.costly_in_series import costly_in_series
from relgraph.engines.product_form.late_cycle import in_step
from relgraph.engines.product_form.modules import like_groups, with_accuracy
from relgraph.engines.protocol import Forecast
from relgraph.errors import UnsupportedError
from relgraph.query import FOREVER, Query, RewardQuery
from relgraph.solvers.solution import Mode

# Making a module, and combining it with the others, besides its own solution.
_WORK_OF_A_MODULE = 1e-3
# The nodes of an integral, as fractions of its horizon. There will be about as many, as widely spread.
_NODES = np.geomspace(1e-5, 1, 200)


def expected_work(parts: Decomposition, aims: Aims, query: Query, forecast: Forecast) -> float:
    """inf if a module will be refused, or if their long runs cannot be combined."""
    modules, costly = parts.modules, costly_in_series(parts, query)
    is_probability = asks_for_a_probability(query)
    changing = [module for module in modules if not module.is_constant]
    work = _WORK_OF_A_MODULE * len(changing)
    solved = [module for module, *_ in like_groups(modules) if module is not costly]
    for asked in _asked(aims, query):
        each = sum(forecast(with_accuracy(module, aims.of_modules), asked) for module in solved)
        # A rate takes each module's rate of changes, besides its probabilities.
        work += each if is_probability else 2 * each
    if costly is not None:
        # Its rough curve takes about as long as its own mean.
        mean = RewardQuery(reward="down", mode=Mode.AVERAGE, t=query.t, accuracy=aims.of_modules)
        work += 2 * forecast(with_accuracy(costly, aims.of_modules), mean)
    if query.start.stationary or np.isinf(query.t).any():
        try:
            in_step(dict(enumerate(changing)), for_events=not is_probability)
        except UnsupportedError:
            return math.inf
    return work


def _asked(aims: Aims, query: Query) -> list[Query]:
    """Queries like those that one quantity of each module takes."""
    t = query.t[np.isfinite(query.t) & (not query.start.stationary)]
    asked: list[Query] = []
    if len(t) < len(query.t):
        asked.append(RewardQuery(reward="down", accuracy=aims.of_modules, t=FOREVER))
    if t.any():
        is_integral = isinstance(query, RewardQuery) and query.mode is not Mode.RATE
        first = float(t[t > 0].min()) if is_integral else query.integrated_to
        times = t.max() * _NODES if is_integral else np.unique(t)
        asked.append(RewardQuery(reward="down", accuracy=aims.of_modules, t=times, integrated_to=first))
    return asked
