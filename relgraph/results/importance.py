"""The table of `Model.importance`."""

import math

import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.choice import by_solvers
from relgraph.engines.evaluation import evaluate
from relgraph.engines.guard import check_each, checked_estimate
from relgraph.engines.product_form.combination import METHOD
from relgraph.engines.product_form.importance import Conditionals, Importances, edges_by_culprit
from relgraph.engines.registry import solve
from relgraph.engines.simulated import failure_shares
from relgraph.engines.stopped_line import failures_by_component
from relgraph.errors import UndefinedError, UnsupportedError, listed
from relgraph.graph.limits import TooManyStates
from relgraph.measures import MEASURES
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.query import DEFAULT_START
from relgraph.results.cut_sets import require_parts
from relgraph.results.table_plots import Column, TablePlots
from relgraph.simulation.options import Options
from relgraph.solvers.solution import Solution

COLUMNS = ["birnbaum", "fussell_vesely", "raw", "rrw", "failure_share"]
_CONDITIONALS = {
    "if_down": "For raw, the unavailability with {!r} always down",
    "if_up": "For rrw, the unavailability with {!r} always up",
    "birnbaum": "birnbaum of {!r}",
    "removable": "For fussell_vesely, the unavailability that is due to {!r}",
}
_OBSTACLES = (UnsupportedError, TooManyStates, DiagramTooLarge)
# The relative error that rounding leaves in a difference of two unavailabilities.
_ROUNDING = 1e-14
# A smaller share of failures that no part sets off may be only the solvers' error.
_NOTABLE_SHARE = 1e-4


class Importance(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame indexed by part, which prints its `notes` below it. `Model.importance` makes one.

    Examples
    --------
    >>> import relgraph as rg
    >>> rg.compile(rg.Event("leak", probability=0.1)).importance().notes
    ['failure_share is NaN, as the system never fails after its start.']
    """

    @property
    def _constructor(self) -> type["Importance"]:
        return Importance

    _constructor_sliced = Column

    @property
    def notes(self) -> list[str]:
        """Why some values are NaN, and how to read the others.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
        >>> rg.compile(pump).importance().notes
        []
        """
        return list(self.attrs.get("notes", ()))

    @property
    def plot(self) -> TablePlots:
        """Pandas' plots, with the parts' names as plain text.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import relgraph as rg
        >>> table = rg.compile(rg.Event("leak", probability=0.1)).importance()
        >>> ax = table.plot.barh(y="birnbaum", ax=Figure().subplots())
        """
        return TablePlots(self)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.notes])

    def _repr_html_(self) -> str | None:
        import html

        table = super()._repr_html_()
        return table and "".join([table, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])


def importance(system: Compiled, t: float, options: Options | None) -> Importance:
    """With `options`, or under a policy that allows it, the shares that no engine solves are estimated."""
    plant = require_parts(
        system, "importance", 'To rank its transitions: model.sensitivity("unavailability")'
    )
    names = list(dict.fromkeys([*plant.names, *(cause.label for cause in plant.causes)]))
    table, notes = Importance(np.nan, pd.Index(names, name="part"), COLUMNS), list[str]()

    def solved(solving: Compiled) -> None:
        notes.clear()
        found = _add_conditionals(table, solving, plant, t, notes)
        table["failure_share"] = _shares(solving, plant, t, found, names, notes)

    try:
        # Only a solver gives the other columns, so it is worth more work where they have a meaning.
        by_solvers(system, solved, is_only_way=len(plant.tied_leaves) < len(plant.leaves))
    except _OBSTACLES as error:
        if isinstance(error, UndefinedError):
            raise
        if not system.policy.may_simulate:
            if options is None:
                time = "" if math.isinf(t) else f"{t!r}, "
                raise UnsupportedError(
                    getattr(error, "explanation", str(error)),
                    subject="importance cannot be solved for this model.",
                    reasons=getattr(error, "reasons", ()),
                    remedy=f"To estimate failure_share by simulation: model.importance({time}simulate=True)",
                ) from None
            system = system.with_policy(options.from_now())
        shares = checked_estimate("failure_share", np.array([t]), failure_shares(system, names, t), 1.0)
        assert shares.interval is not None
        table["failure_share"] = shares.values[0]
        table["low"], table["high"] = shares.interval.low[0], shares.interval.high[0]
        span = "" if math.isinf(t) else f" It is that of the failures shortly before {t:g}."
        notes.append(f"failure_share is simulated, with the 95% interval from low to high.{span}")
        if table["failure_share"].isna().all():
            notes.append("It is NaN, as no run had a failure then. Give another time: model.importance(t).")
    notes = [*_notes_on_parts(plant, table), *notes]
    # Values that are equal up to rounding keep the declared order.
    keys = table[["fussell_vesely", "failure_share"]].map(lambda value: float(f"{value:.9g}"))
    first = ["failure_share"] if keys["fussell_vesely"].isna().any() else ["fussell_vesely"]
    table = table.loc[keys.sort_values([*first, *keys], ascending=False, kind="stable").index]
    table.attrs["notes"] = notes
    return table  # type: ignore[no-any-return]


def _add_conditionals(
    table: Importance, system: Compiled, plant: Plant, t: float, notes: list[str]
) -> Importances | None:
    """Fill in the columns that follow from a part's being always down and always up."""
    down = _value(system, "unavailability", t)
    if (parts := system.finest_decomposition) is None:
        return None
    found = Importances(parts, t, system.tol, solve)
    by_module = list(found.conditionals())
    _check_conditionals(by_module, found, plant.is_monotone, t, system.tol)
    named = zip(plant.names, plant.leaves, strict=True)
    names = list(dict.fromkeys(name for name, leaf in named if leaf not in plant.tied_leaves))
    if_down, if_up, birnbaum, removable = _means_over_copies(names, by_module, down).T
    with np.errstate(divide="ignore", invalid="ignore"):
        table.loc[names, COLUMNS[:4]] = np.column_stack(
            [birnbaum, removable / down, if_down / down, down / if_up]
        )
    if not down and names:
        notes.append("The unavailability is 0, so the ratios to it are infinite or undefined.")
    if found.is_subtracted:
        notes.append(
            "The structure is so large that birnbaum is a difference, right only to about "
            f"{_ROUNDING * down:.0e}."
        )
    return found


def _means_over_copies(
    names: list[str], by_module: list[tuple[Module, Conditionals, Conditionals]], down: float
) -> Floats:
    """A row of conditionals for each part. One that is in no module leaves the unavailability at `down`."""
    unchanged = np.array(Conditionals(down, down, 0.0, 0.0))
    sums = {name: np.zeros_like(unchanged) for name in names}
    copies = dict.fromkeys(names, 0)
    for module, conditionals, _ in by_module:
        sums[module.name] += module.copies * np.array(conditionals)
        copies[module.name] += module.copies
    rows = [sums[name] / copies[name] if copies[name] else unchanged for name in names]
    return np.reshape(rows, (len(names), len(unchanged)))


def _check_conditionals(
    by_module: list[tuple[Module, Conditionals, Conditionals]],
    found: Importances,
    is_monotone: bool,
    t: float,
    tol: float,
) -> None:
    """Check each conditional value, as it may be far smaller than the unavailability that was checked."""
    # birnbaum and removable may be differences, which have only the absolute accuracy of their terms.
    fields = list(_CONDITIONALS) if is_monotone and not found.is_subtracted else ["if_down", "if_up"]
    names = [_CONDITIONALS[field].format(module.name) for module, *_ in by_module for field in fields]
    values = np.array([getattr(value, field) for _, value, _ in by_module for field in fields])
    errors = np.array([getattr(error, field) for _, _, error in by_module for field in fields])
    solution = Solution(values[:, None], errors[:, None], METHOD, is_fitted=found.is_fitted)
    check_each(names, t, solution, MEASURES["unavailability"].accuracy(tol))


def _value(system: Compiled, measure: str, t: float, **options: Bools) -> float:
    found = evaluate(system, MEASURES[measure], np.array([t]), DEFAULT_START, "importance", **options)
    return float(found.values[0, 0])


def _shares(
    system: Compiled, plant: Plant, t: float, found: Importances | None, names: list[str], notes: list[str]
) -> list[float] | float:
    """The share of the system's failures that each name sets off, or NaN with the reason in `notes`."""
    if found is not None and (plant.is_monotone or not found.is_subtracted):
        rates, total = found.failure_rates()
    elif not system.transition_names:
        rates, total = {}, 0.0
    elif math.isinf(t) and (
        rates := failures_by_component(system, MEASURES["rocof"].accuracy(system.tol), solve)
    ):
        total = sum(rates.values())
    elif len(names) == 1 and plant.is_monotone:
        rates = {names[0]: (total := _value(system, "rocof", t))}
    else:
        total, structure = _value(system, "rocof", t), system.structure
        rates = {
            name: _value(system, "frequency", t, transition=edges & structure.failures)
            for name, edges in edges_by_culprit(plant, structure).items()
            if (edges & structure.failures).any()
        }
    if not 0 < total < math.inf:
        if not system.transition_names:
            notes.append("failure_share is NaN, as the system never fails after its start.")
        elif math.isinf(t):
            notes.append(
                "failure_share is NaN, as failures come to an end. Give a time: model.importance(t)."
            )
        else:
            notes.append(f"failure_share is NaN, as the rate of system failures at {t:g} is {total:g}.")
        return np.nan
    if (rest := 1 - sum(rates.values()) / total) > _NOTABLE_SHARE and not plant.is_monotone:
        notes.append(f"Repairs set off the other {100 * rest:.3g}% of the system's failures.")
    return [rates.get(name, 0.0) / total for name in names]


def _notes_on_parts(plant: Plant, table: Importance) -> list[str]:
    notes, named = [], dict(zip(plant.names, plant.leaves, strict=True))
    if tied := [name for name, leaf in named.items() if leaf in plant.tied_leaves]:
        notes.append(
            f"Only failure_share has a meaning for {listed(tied)}. They share crews, spares, a standby "
            "block, a common cause or a common stop, so one cannot be held down or up without changing "
            "the others."
        )
    alone = [name for name in named if name not in set(tied)]
    if unsolved := [name for name in alone if math.isnan(table.at[name, "birnbaum"])]:
        notes.append(
            f"The other columns of {listed(unsolved)} are NaN, as those cannot be solved apart from the rest."
        )
    if copied := [name for name in alone if named[name].count > 1]:
        notes.append(
            f"For {listed(copied)}, failure_share is that of all copies, and the rest is for one copy."
            " Where copies differ in their ages or dates, that is the mean over them."
        )
    return notes
