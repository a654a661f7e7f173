"""How closely each module is solved, so that their combination keeps its promise."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from relgraph.assembly.independence.modules import Module
from relgraph.query import PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Accuracy

# Mean times are integrals of the modules' solutions, and are promised nine digits however loose `tol` is.
_LOOSEST_TOL = 1e-8
# The copies' errors add up, and together may use one part in this many of the tolerance.
_MARGIN = 8
# Below this, rounding in the inversion of transforms exceeds the error that is asked for.
_TIGHTEST_TOL = 1e-11
# The relative error asked of a small value, as a multiple of the absolute one.
_RELATIVE_TO_ABSOLUTE = 10
# Cut sets of more modules than this seldom matter.
_MOST_FACTORS = 4
# Integrals aim this far below the error allowed, as each panel's error counts.
_MARGIN_OF_INTEGRALS = 200
# In most systems only a few copies' errors count at a time, and solvers do far better than they are asked.
_USUAL_MARGIN, _USUAL_MARGIN_OF_INTEGRALS = 16, 20


class Aims(NamedTuple):
    """The accuracy of each module's solution, and the relative error of integrals of their combination.

    The system is known to be down with at least the chance `beside` for each copy of a costly module, whose
    own chance of being down then needs no digits far below that.
    """

    of_modules: Accuracy
    of_integrals: float
    beside: float = 0.0

    def of(self, module: Module) -> Accuracy:
        """The accuracy of one module."""
        is_eased = self.beside and is_costly(module)
        return attrs.evolve(self.of_modules, beside=self.beside) if is_eased else self.of_modules


def is_costly(module: Module) -> bool:
    """Whether general timers of several units run together in it, so that each digit is dear."""
    plant = module.plant
    is_one_unit = plant is not None and len(plant.leaves) == 1 == plant.leaves[0].count and not plant.stocks
    return not (module.is_constant or is_one_unit) and module.system.kind == "general"


def safe_aims(modules: Sequence[Module], tol: float) -> Aims:
    """Those that keep every promise, even if all the copies' errors add up."""
    absolute = max(min(tol, _LOOSEST_TOL) / (_MARGIN * _copies(modules)), _TIGHTEST_TOL)
    fitted = _of_a_factor(modules, max(tol, SMALL_QUANTITY_ERROR))
    wanted = Accuracy(absolute, _RELATIVE_TO_ABSOLUTE * absolute, is_aim=True, fitted=fitted)
    return Aims(wanted, min(tol, _LOOSEST_TOL) / _MARGIN_OF_INTEGRALS)


def quick_aims(modules: Sequence[Module], tol: float, query: Query) -> Aims | None:
    """Looser ones that usually serve a query, so that the result must be checked; or None."""
    accuracy = query.accuracy
    relative = accuracy.relative or SMALL_QUANTITY_ERROR
    if is_rough(accuracy):
        absolute, fitted, of_integrals = accuracy.absolute, accuracy.fitted, relative / _USUAL_MARGIN
    elif np.isfinite(query.t).all() and not query.start.stationary:
        absolute = of_integrals = min(tol, _LOOSEST_TOL)
        fitted = max(tol, SMALL_QUANTITY_ERROR)
        if not asks_for_a_probability(query):
            # A count or a cost may be above 1, where `tol` is a relative error.
            relative = min(
                relative, max(absolute * _USUAL_MARGIN / _MOST_FACTORS, _TIGHTEST_TOL * _USUAL_MARGIN)
            )
            of_integrals /= _MARGIN_OF_INTEGRALS / _USUAL_MARGIN_OF_INTEGRALS
    else:
        return None
    absolute = max(absolute / _USUAL_MARGIN, _TIGHTEST_TOL)
    wanted = Accuracy(absolute, relative / _USUAL_MARGIN, is_aim=True, fitted=_of_a_factor(modules, fitted))
    return Aims(wanted, of_integrals / _USUAL_MARGIN_OF_INTEGRALS)


def is_rough(accuracy: Accuracy) -> bool:
    """Whether fewer digits are asked for than any measure promises."""
    return (accuracy.relative or 0.0) > SMALL_QUANTITY_ERROR


def asks_for_a_probability(query: Query) -> bool:
    """Whether the answers lie from 0 to 1."""
    if isinstance(query, PassageQuery):
        return query.statistic in ("sf", "cdf")
    return isinstance(query, RewardQuery) and query.is_probability


def _copies(modules: Sequence[Module]) -> int:
    return max(sum(module.copies for module in modules if not module.is_constant), 1)


def _of_a_factor(modules: Sequence[Module], relative: float) -> float:
    """A product of several small probabilities has the sum of their relative errors."""
    return relative / min(1 + _copies(modules), _MOST_FACTORS)
