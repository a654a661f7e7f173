"""`Fit`: the system that a log gives, and all that is needed to judge it."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.arrays import Bools
from relgraph.data.agreement import Availability, availability_of
from relgraph.data.declaration import Declaration, Jump
from relgraph.data.exits import Exit, Race
from relgraph.data.log import Log, Spells
from relgraph.data.remarks import TREATMENTS, counted, printable
from relgraph.dsl.system import System
from relgraph.errors import ArgumentError, listed
from relgraph.laws import Deterministic

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WIDTH = 100
_FIRST_SPELLS = {
    "new": "are taken to begin at age 0. If the units were long in service, give first='stationary'.",
    "stationary": "are taken to be met part-way, as in a fleet long in service. For such a fleet ask "
    "the model with start=STATIONARY; by default it starts afresh. If the units were new, give first='new'.",
    "drop": "are left out of the fit.",
}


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
    _names: Sequence[str]
    _up: Bools
    # By state, the initial one first.
    _races: Mapping[int, Race]
    _spells: Spells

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

        table = pd.DataFrame([self._row(src, exit) for src, exit in self._exits()])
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
        aged = next(iter(self._races.values())).first == "stationary"
        return availability_of(self.system, self._spells, self._names, self._up, aged)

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
        return (*self.log.notes, *self._state_notes(), *self.availability.doubts())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw each fitted distribution over its Kaplan-Meier curve.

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
        from relgraph.data.plotting import Panel, plot_fits

        panels = [
            Panel(self._title(src, exit), exit, self._races[src].spells)
            for src, exit in self._exits()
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
        return self._declaration.source([self._heading(), self._shares(), *self.notes])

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
        rows = [("transition", "events", "censored", "law", "parameters (95% interval)", "runner-up (AIC)")]
        for src, exit in self._exits():
            first, *rest = _intervals(exit) or [""]
            law = self._row(src, exit)["law"]
            rows.append(
                (self._title(src, exit), f"{exit.events:,}", f"{exit.censored:,}", law, first, _rival(exit))
            )
            rows += [("", "", "", "", interval, "") for interval in rest]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(
                f"{cell:{side}{width}}" for cell, side, width in zip(row, "<>><<<", widths, strict=True)
            )
            for row in rows
        ]
        counts = [
            f"{self.counts[what]:>9,}  {what}: {how}" for what, how in TREATMENTS.items() if self.counts[what]
        ]
        notes = [textwrap.fill(printable(f"- {note}"), _WIDTH, subsequent_indent="  ") for note in self.notes]
        parts = [[printable(self._heading())], map(str.rstrip, table), [self._shares()], counts, notes]
        return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))

    def _exits(self) -> Iterator[tuple[int, Exit]]:
        return ((src, exit) for src, race in self._races.items() for exit in race.exits)

    def _title(self, src: int, exit: Exit) -> str:
        return printable(f"{self._names[src]} -> {self._names[exit.dst]}")

    def _heading(self) -> str:
        rows, units = counted(self.counts["rows"], "row"), counted(self.counts["units"], "unit")
        unit = f" Time unit: {self.log.time_unit}." if self.log.time_unit else ""
        return f"Fitted to {rows} of {units}, {self.log._window}.{unit}"

    def _shares(self) -> str:
        return (
            "Availability: {:.6f} in the log, {:.6f} in the model over the same window, "
            "{:.6f} in its long run."
        ).format(*self.availability)

    def _row(self, src: int, exit: Exit) -> dict[str, Any]:
        row: dict[str, Any] = {"src": self._names[src], "dst": self._names[exit.dst]}
        row |= {"events": exit.events, "censored": exit.censored, "law": "Deterministic", "note": exit.note}
        if exit.candidates:
            best, *others = exit.candidates
            row |= {"law": best.family.name, "aic": best.aic}
            for name, values in best.parameters().items():
                row |= zip((name, f"{name}_low", f"{name}_high"), values, strict=True)
            if others:
                row |= {"runner_up": others[0].family.name, "delta_aic": others[0].aic - best.aic}
        return row

    def _state_notes(self) -> Iterator[str]:
        names = self._names
        met = set(self._spells.state[self._spells.first].tolist())
        for first, treatment in _FIRST_SPELLS.items():
            if states := [names[i] for i, race in self._races.items() if race.first == first and i in met]:
                yield f"First spells in {listed(states)} {treatment}"
        if final := [names[i] for i, race in self._races.items() if not race.exits]:
            yield f"No unit was seen to leave {listed(final)}, so the model never does."
        opening = self._spells.opening()
        if self.log._between is None and (down := int((~self._up[self._spells.state[opening]]).sum())):
            yield (
                f"The history of {counted(down, 'unit')} begins in a down state. To count up time before "
                "that, give an earlier since=."
            )
        if self.log._between is not None and names[self.log._between] != "up":
            yield f"The log has no state {names[self.log._between]!r}, so that is the time between outages."
        yield from (f"{self._title(src, exit)}: {exit.note}." for src, exit in self._exits() if exit.note)

    @cached_property
    def _declaration(self) -> Declaration:
        up = {self._names[state]: bool(self._up[state]) for state in self._races}
        return Declaration(self.log.name, self.log.time_unit, up, list(self._jumps()))

    def _jumps(self) -> Iterator[Jump]:
        for src, race in self._races.items():
            if race.exits and not race.exits[0].candidates:
                total = sum(exit.events for exit in race.exits)
                shares = {self._names[exit.dst]: exit.events / total for exit in race.exits}
                yield Jump(self._names[src], shares, Deterministic(0), {}, [f"{counted(total, 'event')}."])
                continue
            for exit in race.exits:
                best = exit.candidates[0]
                rival = f" Runner-up by AIC: {_rival(exit)}." if _rival(exit) else ""
                comments = [
                    f"{counted(exit.events, 'event')}, {exit.censored:,} censored.{rival}",
                    f"95% intervals: {', '.join(_intervals(exit))}.",
                ]
                estimates = {name: values[0] for name, values in best.parameters().items()}
                yield Jump(self._names[src], {self._names[exit.dst]: 1}, best.law(), estimates, comments)


def _intervals(exit: Exit) -> list[str]:
    parameters = exit.candidates[0].parameters() if exit.candidates else {}
    return [
        f"{name} {value:.4g} ({low:.4g} to {high:.4g})" for name, (value, low, high) in parameters.items()
    ]


def _rival(exit: Exit) -> str:
    if len(exit.candidates) < 2:
        return ""
    best, second = exit.candidates[:2]
    return f"{second.family.name} (+{second.aic - best.aic:.1f})"
