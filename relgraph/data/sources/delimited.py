"""Text whose cells are set apart by commas, semicolons, tabs or bars."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from relgraph.data.cells.spelling import tidy
from relgraph.data.cells.table import RawTable
from relgraph.data.columns.request import MOST_ROWS_ABOVE_HEADER, Request
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

_SEPARATORS = ",;\t|"
_MOST_LETTERS_SEARCHED = 100_000


def from_text(text: str, request: Request, remarks: Remarks) -> RawTable:
    """The table under the row that, with one of the separators, is most like the header."""
    text = re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text).replace("\0", "")
    top = list(itertools.islice(io.StringIO(text[:_MOST_LETTERS_SEARCHED]), MOST_ROWS_ABOVE_HEADER))
    rows = {
        (above, separator): next(csv.reader(top[above:], delimiter=separator, skipinitialspace=True), [])
        for above in range(len(top))
        for separator in _SEPARATORS
    }
    above, separator = max(rows, key=lambda place: request.likeness(rows[place]), default=(0, ","))
    header = rows.get((above, separator), [])
    if not request.likeness(header):
        raise request.no_header(rows.values())
    text = text[sum(map(len, top[:above])) :]
    # Under a header of one column, a comma is part of a number.
    if len(header) == 1 and separator == "," and "," in text:
        separator = ";"
    return _Body(text, separator, above).table([tidy(name) for name in header], remarks)


@attrs.frozen
class _Body:
    """The text from the header on. `above` lines come before it."""

    text: str
    separator: str
    above: int

    def table(self, header: list[str], remarks: Remarks) -> RawTable:
        try:
            cells = self._cells(len(header))
        except pd.errors.ParserError:
            cells = self._cells(max(self._widths(len(header))), len(header))
        if len(cells) == self.text.count("\n") + (not self.text.endswith("\n")):
            lines = self.above + 1 + np.arange(len(cells))
        else:
            lines, last = np.array([(first, last) for first, last, _ in self._records()]).T
            remarks.count("rows over several lines", (last > lines).sum())
        return RawTable(header, cells.set_axis(lines).iloc[1:], separator=self.separator)

    def _cells(self, width: int, kept: int | None = None) -> pd.DataFrame:
        cells = pd.read_csv(
            io.BytesIO(self.text.encode(errors="replace")),
            sep=self.separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            # In chunks, the parser lets a row with too many cells pass at the start of each.
            low_memory=False,
        )
        return cells.iloc[:, :kept]

    def _widths(self, width: int) -> Iterator[int]:
        """The number of cells in each row. Only empty ones may lie beyond the header."""
        for line, _, row in self._records():
            if any(cell.strip() for cell in row[width:]):
                raise ArgumentError(
                    f"Cannot read the log: line {line} has {len(row)} cells, but the header has {width}. "
                    f"Put quotes round a cell that holds {self.separator!r}."
                )
            yield len(row)

    def _records(self) -> Iterator[tuple[int, int, list[str]]]:
        """Each row with its first and last line, which pandas does not tell."""
        reader = csv.reader(
            io.StringIO(self.text), delimiter=self.separator, skipinitialspace=True, strict=True
        )
        line = self.above + 1
        try:
            for row in reader:
                yield line, self.above + reader.line_num, row
                line = self.above + reader.line_num + 1
        except csv.Error:
            raise ArgumentError(
                f"Cannot read the log: line {line} opens a quote that does not close at the end of a cell. "
                'Close it, and write a quote inside a cell as "".'
            ) from None
