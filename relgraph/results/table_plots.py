"""Pandas' plots of a table that is indexed by users' names."""

from typing import Any

import pandas as pd

from relgraph.render.text import printable


class TablePlots(pd.plotting.PlotAccessor):  # type: ignore[misc]
    """Matplotlib would read the text between two dollar signs as a formula, so these are escaped."""

    def __init__(self, table: pd.DataFrame | pd.Series) -> None:
        super().__init__(table)
        self._table = table

    def __call__(self, *args: object, **options: object) -> Any:
        if isinstance(self._table, pd.Series):
            column = pd.Series(self._table, name=_escaped(self._table.name))
            return column.rename(index=_escaped).plot(*args, **options)
        # The names are the columns of a transposed table, and `x` and `y` may choose among them.
        plain = pd.DataFrame(self._table).rename(index=_escaped, columns=_escaped)
        chosen = {axis: _escaped(options[axis]) for axis in ("x", "y") if axis in options}
        return plain.plot(*args, **options | chosen)


class Column(pd.Series):  # type: ignore[misc]
    """One column or row of such a table, whose plots escape the names too."""

    @property
    def _constructor(self) -> type["Column"]:
        return Column

    @property
    def plot(self) -> TablePlots:
        """Pandas' plots, with the names as plain text."""
        return TablePlots(self)


def _escaped(name: object) -> object:
    if isinstance(name, list):
        return list(map(_escaped, name))
    return printable(name).replace("$", r"\$") if isinstance(name, str) else name
