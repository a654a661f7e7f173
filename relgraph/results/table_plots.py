"""Pandas' plots of a table that is indexed by users' names."""

from typing import Any

import pandas as pd

from relgraph.render.text import printable


class TablePlots(pd.plotting.PlotAccessor):  # type: ignore[misc]
    """Matplotlib would read the text between two dollar signs as a formula, so these are escaped."""

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__(table)
        self._table = table

    def __call__(self, *args: Any, **options: Any) -> Any:
        # The names are the columns of a transposed table, and `x` and `y` may choose among them.
        plain = pd.DataFrame(self._table).rename(index=_escaped, columns=_escaped)
        chosen = {axis: _escaped(options[axis]) for axis in ("x", "y") if axis in options}
        return plain.plot(*args, **options | chosen)


def _escaped(name: object) -> object:
    if isinstance(name, list):
        return list(map(_escaped, name))
    return printable(name).replace("$", r"\$") if isinstance(name, str) else name
