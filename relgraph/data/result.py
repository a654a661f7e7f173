"""`Fit`: the system that a log gives, and all that is needed to judge it."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import attrs
import numpy as np

from relgraph._support.caching import cached_property
from relgraph.compiler import compile
from relgraph.data.assessment import summary
from relgraph.data.assessment.agreement import Availability, availability_of
from relgraph.data.assessment.intervals import Interval, interval_of, quick_interval
from relgraph.data.fitting.declaration import Declaration
from relgraph.data.fitting.fitted import Fitted
from relgraph.data.log import Log
from relgraph.dsl.system import System
from relgraph.errors import ArgumentError
from relgraph.laws import Law
from relgraph.studies.family import Measure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, repr=False, slots=False)
class Fit:
    """The system that `fit` estimated from a log. Print it for the table, the counts and the notes.

    Attributes
    ----------
    log : Log
        The log that was fitted.
    counts : mapping
        The numbers of rows and units, and of each irregularity.

    Examples
    --------
    >>> import pandas as pd
    >>> import relgraph as rg
    >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
    >>> rg.fit(log).table["law"].tolist()  # There are too few events for anything else.
    ['Exponential', 'Exponential']
    """

    log: Log
    counts: Mapping[str, int]
    _fitted: Fitted

    @cached_property
    def system(self) -> System:
        """The `System` in which the fitted distributions race. `compile` takes it.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> round(rg.compile(rg.fit(log).system).mttr(), 3)  # (4 + 6) / 2
        5.0
        """
        return self._declaration.system()

    @cached_property
    def laws(self) -> dict[tuple[str, str], Law]:
        """The fitted law of each transition, by the names of its two states.

        Each serves wherever a law does. In its place `propagate` draws the laws that the log allows.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> round(rg.fit(log).laws["down", "up"].mean(), 6)
        5.0
        """
        return self._fitted.laws()

    def interval(
        self, measure: Measure, *, level: float = 0.95, seed: int | np.random.Generator | None = None
    ) -> Interval:
        """Carry the uncertainty of the fit to a measure of `system`.

        The measure is computed for a thousand or more draws of the laws that the log allows, among all the
        families that were tried.

        Parameters
        ----------
        measure
            The name of a method of `Model` that needs no argument, or a function of the model.
        level
            The confidence level, up to 0.999.
        seed
            The same seed gives the same interval.

        Returns
        -------
        Interval
            The measure's `value` in the fitted model, and the ends `low` and `high`. They are arrays if the
            measure gives one.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> mttf = rg.fit(log).interval("mttf", seed=1)
        >>> round(mttf.value), round(mttf.low), mttf.high > 300  # Two failures tell little.
        (45, 16, True)
        """
        return interval_of(self._fitted, self._declaration, measure, level, seed)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each transition.

        It has the counts, the family ("law"), its parameters with 95% intervals, and the runner-up by AIC.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> rg.fit(log).table["events"].tolist()
        [2, 2]
        """
        import pandas as pd

        table = pd.DataFrame([summary.row(self._fitted, src, exit) for src, exit in self._fitted.exits()])
        last = ["aic", "runner_up", "delta_aic", "note"]
        return table.reindex(columns=[*(name for name in table if name not in last), *last])

    @cached_property
    def availability(self) -> Availability:
        """The fraction of time up: `observed` in the log, and the model's in that `window` and `long_run`.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> round(rg.fit(log).availability.observed, 6)
        0.9
        """
        fitted = self._fitted
        if self.log._kind == "lives":
            return Availability(math.nan, math.nan, compile(self.system).availability())
        if fitted.chain is not None:
            found = fitted.chain.prevalence(fitted.spells)
            shares = fitted.up[found.state].mean(), (found.expected @ fitted.up).mean()
            return Availability(float(shares[0]), float(shares[1]), compile(self.system).availability())
        aged = next(iter(fitted.races.values())).first == "stationary"
        return availability_of(self.system, fitted.spells, fitted.names, fitted.up, aged)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed and what is doubtful, in sentences.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> rg.fit(log).notes[0]
        "First spells in 'up' are taken to begin at age 0. ..."
        """
        doubts = self.availability.doubts(has_tails=self._fitted.chain is None)
        return (*self.log.notes, *summary.notes(self._fitted, self.log._kind), *doubts)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw each fitted distribution over its Kaplan-Meier curve.

        For visits, draw the share that the chain expects in each state over the share that was found.

        Parameters
        ----------
        path
            A file to save the figure to.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import tempfile
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     len(rg.fit(log).plot(f"{folder}/fits.svg").axes)
        2
        """
        from relgraph.data.assessment.plotting import ExitPanel, plot_fits, plot_prevalence

        fitted = self._fitted
        if fitted.chain is not None:
            names = {state: fitted.names[state] for state in fitted.races}
            return plot_prevalence(fitted.chain.prevalence(fitted.spells), names, self.log.time_unit, path)
        panels = [
            ExitPanel(fitted.title(src, exit), exit, fitted.races[src].spells)
            for src, exit in fitted.exits()
            if exit.candidates
        ]
        return plot_fits(panels, self.log.time_unit, path)

    def to_python(self) -> str:
        """The source of a module that declares `system` as a class.

        Returns
        -------
        str

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> "Exponential(" in rg.fit(log).to_python()
        True
        """
        return self._declaration.source([*self._headlines(), *self.notes])

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save `to_python` to a file.

        Parameters
        ----------
        path
            The file.
        overwrite
            Whether to replace a file that exists.

        Raises
        ------
        ArgumentError
            If the file exists and `overwrite` is false, or it cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rg.fit(log).write(f"{folder}/pump.py")
        """
        source = self.to_python()
        try:
            with Path(path).open("w" if overwrite else "x", encoding="utf-8") as file:
                file.write(source)
        except FileExistsError:
            raise ArgumentError(
                f"{str(path)!r} exists. Choose another name, or give overwrite=True."
            ) from None
        except OSError as error:
            raise ArgumentError(f"Cannot write {str(path)!r}: {error.strerror}.") from None

    def __repr__(self) -> str:
        measure = "mttf" if self._fitted.ends_for_good() else "availability"
        interval = quick_interval(self._fitted, measure, self.system)
        return summary.printed(self._fitted, self._headlines(), measure, interval, self.counts, self.notes)

    def _headlines(self) -> list[str]:
        return summary.headlines(self.log, self.counts, self.availability)

    @cached_property
    def _declaration(self) -> Declaration:
        return self._fitted.declaration(self.log.name, self.log.time_unit)
