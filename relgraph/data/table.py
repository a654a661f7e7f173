"""The cells of a log under their header, each able to say where it came from."""

import re
from collections.abc import Sequence
from typing import Any, NoReturn

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Ints
from relgraph.data.remarks import Remarks
from relgraph.data.spelling import header_key, state_key, tidy
from relgraph.errors import ArgumentError, listed

_MOST_CELLS_SHOWN = 5
_CLOSING_ROWS = 3
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|razem|suma|average):?")


@attrs.frozen(eq=False)
class RawTable:
    """`cells` has the columns 0, 1, ... The index holds each row's line, or its label in a DataFrame."""

    header: Sequence[str]
    cells: pd.DataFrame
    row_word: str = "line"
    separator: str | None = None

    def has(self, name: object) -> bool:
        """Whether there is a column of this name."""
        return header_key(name) in map(header_key, self.header)

    def column(self, name: object) -> "Column":
        """The one column of this name."""
        found = [i for i, own in enumerate(self.header) if header_key(own) == header_key(name)]
        exact = [i for i in found if self.header[i] == name]
        if len(found) > 1 and len(exact) != 1:
            raise ArgumentError(f"The log has {len(found)} columns called {name!r}. Rename all but one.")
        position = (exact or found)[0]
        return Column(self.header[position], self.cells[position], self.row_word)

    def without_padding(self, remarks: Remarks) -> "RawTable":
        """The table without empty rows, and without the header where joined files repeat it."""
        empty = self._rows_like([""] * len(self.header))
        repeated = self._rows_like(self.header)
        remarks.count("empty rows", empty.sum())
        remarks.count("repeated headers", repeated.sum())
        padding = empty | repeated
        return attrs.evolve(self, cells=self.cells[~padding]) if padding.any() else self

    def refuse_totals(self) -> None:
        """Raise an error at a closing row of totals, whose sums would pass for one more outage."""
        for position, name in enumerate(self.header):
            cells = self.cells[position]
            for row in range(max(len(cells) - _CLOSING_ROWS, 0), len(cells)):
                cell = cells.iloc[row]
                # A word that other rows have too is a name.
                if _TOTAL.fullmatch(state_key(cell)) and (cells == cell).sum() == 1:
                    Column(name, cells, self.row_word).refuse(
                        np.arange(len(cells)) == row,
                        "Delete the row if it holds totals, or else reword the cell.",
                    )

    def _rows_like(self, texts: Sequence[str]) -> Bools:
        rows = np.arange(len(self.cells))
        # Few rows survive the first column, so the others cost nothing.
        for position, text in enumerate(texts):
            cells = self.cells[position].iloc[rows]
            alike = cells.isna().to_numpy() & (not text)
            if cells.dtype.kind == "O":
                alike |= np.array(
                    [isinstance(cell, str) and cell.strip() == text for cell in cells.tolist()], bool
                )
            rows = rows[alike]
        return np.isin(np.arange(len(self.cells)), rows)


@attrs.frozen(eq=False)
class Column:
    """One column of a `RawTable`, or the values of one argument if there is no `row_word`."""

    name: str
    cells: pd.Series
    row_word: str | None = None

    def place(self, row: int) -> str:
        """Where a cell is, in words."""
        if self.row_word is None:
            return self.name
        return f"{self.row_word} {self.cells.index[row]}, column {self.name!r}"

    def quoted(self, row: int) -> str:
        """Where a cell is and what it holds."""
        cell = self.cells.iloc[row]
        text = "" if pd.isna(cell) is True else str(cell).strip()
        return f"{self.place(row)} is {repr(text[:60]) if text else 'empty'}"

    def refuse(self, bad: Bools, remedy: str) -> NoReturn:
        """Raise an error that lists the first `bad` cells."""
        rows = np.flatnonzero(bad)
        shown = "; ".join(self.quoted(int(row)) for row in rows[:_MOST_CELLS_SHOWN])
        more = f"; and {len(rows) - _MOST_CELLS_SHOWN:,} more" if len(rows) > _MOST_CELLS_SHOWN else ""
        raise ArgumentError(f"Cannot read the log: {shown}{more}. {remedy}")

    def objects(self) -> Any:
        """The cells as an array of objects, with text trimmed and "" for what is missing."""
        cells = self.cells.astype(object).where(self.cells.notna(), "").tolist()
        return np.fromiter(
            (c.strip(" \t\n\xa0") if isinstance(c, str) else c for c in cells), object, len(cells)
        )

    def labels(self, blank: str | None = None) -> tuple[Ints, list[str]]:
        """A number for each row, and the names in order. An empty cell is `blank`, or else an error."""
        codes, distinct = pd.factorize(self.cells.astype(object), use_na_sentinel=False)
        spelled = [
            "" if absent else tidy(cell) for cell, absent in zip(distinct, pd.isna(distinct), strict=True)
        ]
        if blank is None and "" in spelled:
            empty = np.array([not name for name in spelled])[codes]
            self.refuse(empty, "Fill it in, or delete the row if it is a total or a remark.")
        return _numbered(codes, [name or str(blank) for name in spelled])

    def states(self, remarks: Remarks, most: int, blank: str | None = None) -> tuple[Ints, list[str]]:
        """Like `labels`, with the spellings of one state joined under the commonest."""
        codes, names = self.labels(blank)
        rows = np.bincount(codes)
        commonest: dict[str, str] = {}
        for i in sorted(range(len(names)), key=lambda i: (-rows[i], not names[i].islower())):
            commonest.setdefault(state_key(names[i]), names[i])
            if len(commonest) > most:
                raise ArgumentError(
                    f"Column {self.name!r} has over {most} different values, such as {listed(names[:3])}. "
                    "Each would be a state. Choose another column, or group the values."
                )
        joined = [commonest[state_key(name)] for name in names]
        remarks.count("respelled names", sum(rows[i] for i, name in enumerate(names) if name != joined[i]))
        return _numbered(codes, joined)


def _numbered(codes: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """Renumber by sorted name, so that the order of the rows does not matter."""
    number = {name: i for i, name in enumerate(sorted(set(names)))}
    return np.array([number[name] for name in names], dtype=int)[codes], list(number)
