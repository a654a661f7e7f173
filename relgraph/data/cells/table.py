"""The cells of a log under their header, each able to say where it came from."""

import contextlib
import re
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from relgraph._support.arrays import Bools, Ints
from relgraph._support.caching import cached_property
from relgraph.data.cells.spelling import header_key, state_key, tidy
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError, listed

# Cells of any type, as a file or a DataFrame has them.
Objects: TypeAlias = NDArray[np.object_]
# The same, or else the floats, dates or durations of a DataFrame's column that has such a type.
Cells: TypeAlias = NDArray[np.object_ | np.float64] | pd.Index

# In place of a workbook's formula that was saved without its value.
UNCALCULATED = "#FORMULA"

_MOST_CELLS_SHOWN = 5
_CELLS_SAMPLED = 200
_RULE = re.compile(r"[-=_+|: ]*---[-=_+|: ]*|=+")
# A row of totals is looked for among so many last rows, since a remark or two may follow it.
_CLOSING_ROWS = 3
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|razem|suma|average):?")


@attrs.frozen(eq=False, slots=False)
class RawTable:
    """`cells` has the columns 0, 1, ... The index holds each row's line, or its label in a DataFrame.

    `captions` is the row of units under the header, if there is one.
    """

    header: Sequence[str]
    cells: pd.DataFrame
    row_word: str = "line"
    separator: str | None = None
    captions: Sequence[str] = ()

    def has(self, name: object) -> bool:
        """Whether there is a column of this name."""
        return header_key(name) in map(header_key, self.header)

    def column(self, name: object) -> "Column":
        """The one column of this name."""
        found = [i for i, title in enumerate(self.header) if header_key(title) == header_key(name)]
        exact = [i for i in found if self.header[i] == name]
        if len(found) > 1 and len(exact) != 1:
            raise ArgumentError(f"The log has {len(found)} columns called {name!r}. Rename all but one.")
        column = self.columns[(exact or found)[0]]
        if self.row_word.startswith("sheet") and (lost := column.objects() == UNCALCULATED).any():
            column.refuse(
                lost,
                "The workbook was saved without the values of its formulas. Open it in a spreadsheet, "
                "recalculate it and save it.",
            )
        return column

    @cached_property
    def columns(self) -> "list[Column]":
        """Every column, in order."""
        captions = self.captions or [""] * len(self.header)
        return [Column(name, self.cells[i], self.row_word, captions[i]) for i, name in enumerate(self.header)]

    def where(self, kept: Bools) -> "RawTable":
        """Some of the rows."""
        return self if kept.all() else attrs.evolve(self, cells=self.cells[kept])

    def without_padding(self, remarks: Remarks) -> "RawTable":
        """The table without empty rows, ruled lines, and the header where joined files repeat it."""
        empty = self._rows_like([""] * len(self.header)) | self._ruled_lines()
        repeated = self._rows_like(self.header)
        remarks.count("empty rows", empty.sum())
        remarks.count("repeated headers", repeated.sum())
        return self.where(~(empty | repeated))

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

    def _ruled_lines(self) -> Bools:
        """The lines of dashes in a printed report. They are looked for only if one follows the header."""
        top = [tidy(cell) for cell in self.cells.head(1).to_numpy().ravel()]
        if not _RULE.fullmatch("".join(top)):
            return np.zeros(len(self.cells), dtype=bool)
        return np.array([bool(_RULE.fullmatch("".join(map(tidy, row)))) for row in self.cells.to_numpy()])

    def _rows_like(self, texts: Sequence[str]) -> Bools:
        rows = np.arange(len(self.cells))
        # Few rows match in the first column, so the other columns cost next to nothing.
        for position, text in enumerate(texts):
            cells = self.cells[position].iloc[rows]
            if cells.dtype.kind == "O":
                rows = rows[Column("", cells).objects() == text]
            else:
                rows = rows[cells.isna().to_numpy() & (not text)]
        return np.isin(np.arange(len(self.cells)), rows)


@attrs.frozen(eq=False)
class Column:
    """One column of a `RawTable`, or the values of one argument if there is no `row_word`."""

    name: str
    cells: pd.Series
    row_word: str | None = None
    caption: str = ""

    def rows(self, positions: slice | Ints) -> "Column":
        """The column with only some of its rows."""
        return attrs.evolve(self, cells=self.cells.iloc[positions])

    def sample(self) -> list[object]:
        """Some of the cells that are not empty, from all over the column."""
        few = self.rows(slice(None, None, max(1, len(self.cells) // _CELLS_SAMPLED)))
        found = [cell for cell in few.objects() if cell != ""]
        if not found and len(few.cells) < len(self.cells):
            filled = self.cells[self.cells.notna() & (self.cells.astype(object) != "")]
            found = attrs.evolve(self, cells=filled.iloc[:_CELLS_SAMPLED]).sample()
        return found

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

    def objects(self) -> Objects:
        """The cells as an array of objects, with text trimmed and "" for what is missing."""
        # The cells of a text file need no more than this.
        with contextlib.suppress(TypeError):
            return np.fromiter(map(str.strip, self.cells.tolist()), object, len(self.cells))
        cells = self.cells.astype(object).where(self.cells.notna(), "").tolist()
        return np.fromiter((c.strip() if isinstance(c, str) else c for c in cells), object, len(cells))

    def labels(self, blank: str | None = None) -> tuple[Ints, list[str]]:
        """A number for each row, and the names in order. An empty cell is `blank`, or else an error."""
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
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
