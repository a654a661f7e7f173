"""The mean unavailability of a system that has one costly module, in series with all the rest.

With u the module's chance of being down and r that of the rest, the system's is u + (1 - u) r. A fitted curve
gains digits slowly near its early kinks, but its own mean does not. So the module gives the mean of u itself,
and in the second term, which is the only one to integrate, a rough u will do.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.independence.decomposition import Decomposition
from relgraph.assembly.independence.modules import Module
from relgraph.engines.product_form.aims import Aims, is_costly, is_rough
from relgraph.engines.product_form.combination import METHOD, ModuleCombination, Quantity
from relgraph.engines.product_form.modules import AS_THEY_ARE, ModuleSolver, StaysNew, Use
from relgraph.engines.protocol import Solve
from relgraph.query import Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution

# The rough curve may err by the product of these near a kink, and on average errs by a hundredth of that.
_ROUGH_FIT, _ROUGH_BESIDE = 1e-3, 1e-2


def costly_in_series(parts: Decomposition, query: Query) -> Module | None:
    """That module, if there is one and the query is for such a mean at finite times."""
    is_a_mean = (
        isinstance(query, RewardQuery) and query.mode is Mode.AVERAGE and query.reward in ("up", "down")
    )
    if not is_a_mean or query.start.stationary or is_rough(query.accuracy):
        return None
    modules, function = parts.modules, parts.structure_function
    costly = [v for v, module in enumerate(modules) if is_costly(module)]
    if len(costly) != 1 or function is None or not ((query.t > 0) & (query.t < np.inf)).all():
        return None
    module = modules[costly[0]]
    # Nothing is ever better than new, so the module fails the system for sure if it fails a new one.
    is_best_when_new = parts.plant.is_monotone and not any(other.prefix for other in modules)
    if not is_best_when_new or module.copies > 1 or module.outcome is not None or len(modules) == 1:
        return None
    levels = {v: modules[v].first_levels[:, None] for v in function.variables}
    is_in_series = (
        costly[0] in levels and not function.chances(1, {**levels, costly[0]: np.eye(2)[:, 1:]})[1, 0]
    )
    return module if is_in_series else None


class _WhileItWorks(ModuleCombination):
    """As "down", the chance that the `costly` module is up and the rest is down."""

    costly: ModuleSolver

    def at(self, quantity: Quantity, t: Floats, use: Use = AS_THEY_ARE) -> Solution:
        rest, (works, upper) = super().at(quantity, t, use), self.costly.outcomes(t, use)[:, 0, :, None]
        return Solution(rest.values * works, rest.error * upper + rest.values * (upper - works), METHOD)


def mean_unavailability(
    parts: Decomposition,
    solvers: Sequence[ModuleSolver],
    module: Module,
    query: RewardQuery,
    aims: Aims,
    solve: Solve,
) -> Solution:
    """The mean up to the query's times, for the `module` that `costly_in_series` gave."""
    assert parts.structure_function is not None
    t, place = np.unique(query.t, return_inverse=True)
    others = [StaysNew(module, aims.of_modules, solve) if s.module is module else s for s in solvers]
    rest = _WhileItWorks(others, parts.structure_function, aims.of_integrals)
    rest.costly = ModuleSolver(
        module, attrs.evolve(aims.of_modules, fitted=_ROUGH_FIT, beside=_ROUGH_BESIDE), solve
    )
    own = next(s for s in solvers if s.module is module).total(attrs.evolve(query, reward="down", t=t))
    total = rest.integral("down", t)
    values, error = own.values + total.values / t[:, None], own.error + total.error / t[:, None]
    return Solution(values[place], error[place], METHOD)
