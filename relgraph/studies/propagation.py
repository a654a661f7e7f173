"""`propagate`: measures for random draws of uncertain parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Protocol

import attrs
import numpy as np

from relgraph._support.parallel import require_executor
from relgraph._support.user_warnings import warn
from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError
from relgraph.laws import Law
from relgraph.simulation.seeds import as_seed
from relgraph.studies import family
from relgraph.studies.family import Build, Measure
from relgraph.studies.tables import MOST_POINTS, by_column, tabulated

if TYPE_CHECKING:
    import pandas as pd

_ORIGIN = "_fitted_by"


class JointEstimate(Protocol):
    """Laws that were fitted together, so that their errors go together too."""

    def drawn_laws(self, runs: int, rng: np.random.Generator) -> Sequence[Sequence[Law]]:
        """For each of the laws, `runs` others that the data allow."""


def with_uncertainty(law: Law, estimate: JointEstimate, position: int) -> Law:
    """Mark `law` as the one at `position` in `estimate`. In all else it stays the plain law that it was."""
    vars(law)[_ORIGIN] = estimate, position
    return law


def propagate(
    build: Build,
    measures: Measure | Iterable[Measure] | Mapping[str, Measure],
    *,
    runs: int = 1000,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    **values: object,
) -> pd.DataFrame:
    """Compute measures for random draws of uncertain parameters.

    Parameters
    ----------
    build
        A function of the parameters that returns a system, an assembly or a model.
    measures
        As for `sweep`: the name of a method of `Model`, or a function of the model; a list of those; or a
        mapping from column name to one.
    runs
        The number of draws.
    seed
        The same seed gives the same table, on any executor.
    executor
        Any `concurrent.futures.Executor`.
    **values
        For each parameter, a distribution of `scipy.stats` from which it is drawn; a law from the `laws` of a
        fit, for which `build` gets the laws that the log allows; or anything else, which is held fixed. The
        members of a mapping, list or tuple are treated in the same way.

    Returns
    -------
    pandas.DataFrame
        A row for each draw, and a column for each parameter and measure. A draw that fails has NaN for its
        measures and the reason in the column "error", and one warning names such draws.

    Raises
    ------
    ArgumentError
        If `build` does not take these parameters, or a measure is unknown.

    Examples
    --------
    >>> import relgraph as rg
    >>> from scipy import stats
    >>> def pumps(mean):
    ...     return rg.Parallel(rg.Component("pump", life=rg.Exponential(mean=mean), count=2))
    >>> table = rg.propagate(pumps, "mttf", runs=20, seed=1, mean=stats.uniform(50, 20))
    >>> len(table), bool(table["mttf"].between(75, 105).all())
    (20, True)
    """
    family.require_parameters(build, values)
    functions = by_column(measures, values)
    require_executor(executor)
    if not is_whole(runs) or not 1 <= runs <= MOST_POINTS:
        raise ArgumentError(f"runs is {runs!r}. It must be a whole number from 1 to {MOST_POINTS:,}.")
    sampler = _Sampler(int(runs), np.random.default_rng(as_seed(seed)))
    # In the order of their names, so that the order of the arguments does not change the draws.
    drawn = {name: sampler.draws(name, values[name]) for name in sorted(values)}
    if not any(drawn.values()):
        warn(
            "Nothing is drawn, so every row is the same. Give a parameter a distribution of scipy.stats, or "
            "a law from the `laws` of a fit."
        )
    points = [
        {name: draws[run] if (draws := drawn[name]) else value for name, value in values.items()}
        for run in range(runs)
    ]
    return tabulated(build, functions, points, points, executor, "Propagating")


@attrs.define
class _Sampler:
    runs: int
    rng: np.random.Generator
    # By the identity of their estimate. A law that is given twice has the same draws in both places.
    _laws: dict[int, Sequence[Sequence[Law]]] = attrs.field(factory=dict)

    def draws(self, name: str, value: object) -> Sequence[object] | None:
        """A value for each run, or None if it is fixed."""
        if isinstance(value, Law):
            if _ORIGIN not in getattr(value, "__dict__", ()):
                return None
            estimate, position = vars(value)[_ORIGIN]
            if id(estimate) not in self._laws:
                self._laws[id(estimate)] = estimate.drawn_laws(self.runs, self.rng)
            return self._laws[id(estimate)][position]
        if isinstance(value, Mapping | list | tuple):
            return self._of_members(name, value)
        if hasattr(value, "rvs") or (hasattr(value, "icdf") and hasattr(value, "sample")):
            return self._of_distribution(name, value)
        return None

    def _of_members(self, name: str, value: Any) -> Sequence[object] | None:
        members = dict(value if isinstance(value, Mapping) else enumerate(value))
        drawn = {
            key: draws for key, member in members.items() if (draws := self.draws(f"{name}[{key!r}]", member))
        }
        if not drawn:
            return None
        rows = [members | {key: draws[run] for key, draws in drawn.items()} for run in range(self.runs)]
        if isinstance(value, Mapping):
            return rows
        return [getattr(value, "_make", type(value))(row.values()) for row in rows]

    def _of_distribution(self, name: str, value: Any) -> list[object]:
        try:
            if hasattr(value, "rvs"):
                sample = np.asarray(value.rvs(size=self.runs, random_state=self.rng))
            else:
                sample = np.asarray(value.sample(self.runs, rng=self.rng))
            # A distribution of several numbers leaves out the axis of a single run.
            sample = sample if sample.shape[:1] == (self.runs,) else sample.reshape(self.runs, -1)
            if np.isnan(sample).any():
                raise ValueError("its draws are NaN")
        except (TypeError, ValueError) as error:
            raise ArgumentError(
                f"{name} cannot be drawn from: {' '.join(str(error).split()).rstrip('.')}. Give a "
                "distribution with valid parameters, such as scipy.stats.lognorm(0.5, scale=100)."
            ) from None
        return list(sample.tolist() if sample.ndim == 1 else sample)
