"""From a text file, a workbook or a DataFrame to a `RawTable`."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from relgraph.data.decoding import decoded
from relgraph.data.remarks import Remarks
from relgraph.data.spelling import header_key, tidy
from relgraph.data.table import RawTable
from relgraph.errors import ArgumentError, listed, suggestion

# The layouts that would do, each as the column that every option names.
Layouts: TypeAlias = Sequence[dict[str, Any]]

_SEPARATORS = ",;\t|"
_MOST_ROWS_ABOVE_HEADER = 100
_MOST_LETTERS_SEARCHED = 100_000


def read_table(
    source: Any, layouts: Layouts, encoding: str | None, sheet: str | int | None, remarks: Remarks
) -> RawTable:
    """The table in `source`, whose header is the first row with every column of one of `layouts`."""
    content = source if isinstance(source, pd.DataFrame) else _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        table = _from_workbook(content, layouts, sheet)
    elif sheet is not None:
        raise ArgumentError(f"sheet is {sheet!r}, but the log is not an xlsx workbook. Leave sheet out.")
    elif isinstance(content, pd.DataFrame):
        table = _from_frame(content, layouts)
    else:
        text = content if isinstance(content, str) else decoded(content, encoding, remarks)
        table = _from_text(text, layouts, remarks)
    table = table.without_padding(remarks)
    if table.cells.empty:
        raise ArgumentError("The log has a header but no rows, so there is nothing to fit.")
    table.refuse_totals()
    return table


def _content(source: Any) -> bytes | str:
    if hasattr(source, "read"):
        content: bytes | str = source.read()
    elif isinstance(source, str | os.PathLike):
        try:
            content = Path(source).expanduser().read_bytes()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ArgumentError(f"Cannot open the log {str(source)[:200]!r}: {reason}.") from None
    else:
        raise ArgumentError(f"source is a {type(source).__name__}. Give a path, an open file or a DataFrame.")
    if isinstance(content, bytes) and content.startswith(
        (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")
    ):
        raise ArgumentError("The log is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    return content


def _is_header(row: Iterable[Any], layouts: Layouts) -> bool:
    keys = set(map(header_key, row))
    return any(keys.issuperset(map(header_key, layout.values())) for layout in layouts)


def _no_header(rows: Iterable[Sequence[Any]], layouts: Layouts) -> ArgumentError:
    """An error about the row that is most like a header."""
    wanted = {header_key(name) for layout in layouts for name in layout.values()}
    named = ([name for name in map(tidy, row) if name] for row in rows)
    header = max(named, key=lambda row: (len(wanted & set(map(header_key, row))), len(row)), default=[])
    if not header:
        return ArgumentError("The log is empty.")
    keys = set(map(header_key, header))
    layout = max(layouts, key=lambda layout: len(keys & set(map(header_key, layout.values()))))
    missing = " or ".join(
        f"{name!r} (for {option}=)" for option, name in layout.items() if header_key(name) not in keys
    )
    return ArgumentError(
        f"The log has no column {missing}. Its columns are {listed([name[:40] for name in header], 20)}. "
        "Give unit=, time= and state= for state changes, or unit=, start= and end= for outages."
    )


def _from_frame(frame: pd.DataFrame, layouts: Layouts) -> RawTable:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    if not _is_header(frame.columns, layouts):
        raise _no_header([list(frame.columns)], layouts)
    return RawTable(
        [tidy(name) for name in frame.columns], frame.set_axis(range(frame.shape[1]), axis=1), "row"
    )


def _from_workbook(data: bytes, layouts: Layouts, sheet: str | int | None) -> RawTable:
    sheets = _sheets(data, sheet)
    tops = {name: cells.head(_MOST_ROWS_ABOVE_HEADER).to_numpy().tolist() for name, cells in sheets.items()}
    headers = {
        name: [i for i, row in enumerate(top) if _is_header(row, layouts)] for name, top in tops.items()
    }
    found = [name for name in sheets if headers[name]]
    if not found:
        raise _no_header(itertools.chain(*tops.values()), layouts)
    if len(found) > 1:
        raise ArgumentError(f"The sheets {listed(found)} each hold a log. Choose one with sheet=.")
    name, at = found[0], headers[found[0]][0]
    cells = sheets[name].set_axis(sheets[name].index + 1).iloc[at + 1 :]
    # Empty cells arrive as "", and errors such as #N/A as NaN.
    cells = cells.where(cells.notna(), "#ERROR")
    return RawTable([tidy(cell) for cell in tops[name][at]], cells, f"sheet {name!r}, line")


def _sheets(data: bytes, sheet: str | int | None) -> dict[str, pd.DataFrame]:
    try:
        with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
            names = book.sheet_names
            chosen = [name for i, name in enumerate(names) if sheet in (None, i) or sheet == name]
            sheets = {
                name: pd.read_excel(book, name, header=None, dtype=object, na_filter=False) for name in chosen
            }
    # A damaged workbook raises whatever its zip or XML reader does.
    except Exception as error:
        raise ArgumentError(f"The log is not a readable xlsx workbook ({error}). Save it again.") from None
    if not sheets:
        raise ArgumentError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
    return sheets


def _from_text(text: str, layouts: Layouts, remarks: Remarks) -> RawTable:
    text = re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text.removeprefix("\ufeff")).replace(
        "\0", ""
    )
    top = list(itertools.islice(io.StringIO(text[:_MOST_LETTERS_SEARCHED]), _MOST_ROWS_ABOVE_HEADER))
    rows = {
        (above, separator): next(csv.reader(top[above:], delimiter=separator, skipinitialspace=True), [])
        for above in range(len(top))
        for separator in _SEPARATORS
    }
    for (above, separator), row in rows.items():
        if _is_header(row, layouts):
            body = _Body(text[sum(map(len, top[:above])) :], separator, above)
            return body.table([tidy(name) for name in row], remarks)
    raise _no_header(rows.values(), layouts)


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
