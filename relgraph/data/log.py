"""A log as spells: the stretches that a unit spends in one state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs
import numpy as np

from relgraph._support.arrays import Ints
from relgraph.data.remarks import counted
from relgraph.data.spells.records import Spells, Window
from relgraph.errors import listed

if TYPE_CHECKING:
    import pandas as pd

    from relgraph.data.spells.outages import Outages


@attrs.frozen(eq=False, repr=False)
class Log:
    """A maintenance log as spells: the stretches of time that a unit spends in one state.

    `read_log` makes one, and `fit` takes it.

    Attributes
    ----------
    name : str or None
        The file's name without its suffix.
    states, units : tuple of str
        Their names. Units that were given only by number have none, and are in ``counts["units"]``.
    time_unit : str or None
        The unit of every length of time, if it is known.
    counts : mapping
        The numbers of rows and units, and of each irregularity.
    notes : tuple of str
        What was assumed, in sentences.

    Examples
    --------
    >>> import pandas as pd
    >>> import relgraph as rg
    >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
    >>> log.counts["rows"], log.counts["censored spells"]
    (2, 1)
    """

    name: str | None
    states: tuple[str, ...]
    units: tuple[str, ...]
    time_unit: str | None
    counts: Mapping[str, int]
    notes: tuple[str, ...]
    _spells: Spells
    _window: Window
    # What each row was: "changes", "visits", "outages", "spells" or "lives".
    _kind: str
    # Outages of several causes, from which `fit` makes the spells again once it knows which causes are up.
    _outages: Outages | None

    def __repr__(self) -> str:
        rows, units = counted(self.counts["rows"], "row"), counted(self.counts["units"], "unit")
        heading = f"<Log of {rows} and {units}, {self._window.words}, with the states {listed(self.states)}>"
        return "\n".join([heading, *(f"- {note}" for note in self.notes)])

    def to_frame(self) -> pd.DataFrame:
        """The spells as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each spell, with the columns "unit", "state", "start", "length", "next" and "first".
            "next" is missing for a censored spell, and "state" for the time before a unit's first row. Dates
            are counted from the earliest in the log. In a log of visits, a row runs from one visit to the
            next.

        Examples
        --------
        >>> import pandas as pd
        >>> import relgraph as rg
        >>> log = rg.read_log(pd.DataFrame({"start": [40, 90], "end": [44, 96]}), until=100)
        >>> log.to_frame()["start"].tolist()
        [0.0, 40.0, 44.0, 90.0, 96.0]
        """
        import pandas as pd

        def named(codes: Ints, names: tuple[str, ...]) -> pd.Categorical:
            return pd.Categorical.from_codes(np.where((codes >= 0) & (codes < len(names)), codes, -1), names)

        spells = self._spells
        return pd.DataFrame(
            {
                "unit": named(spells.unit, self.units),
                "state": named(spells.state, self.states),
                "start": spells.start,
                "length": spells.length,
                "next": named(spells.following, self.states),
                "first": spells.first,
            }
        )
