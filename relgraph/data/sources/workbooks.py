"""Workbooks: xlsx, xls and ods."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator

import pandas as pd

from relgraph.data.cells.spelling import tidy
from relgraph.data.cells.table import UNCALCULATED, RawTable
from relgraph.data.columns.request import MOST_ROWS_ABOVE_HEADER, Request
from relgraph.data.sources.packages import required
from relgraph.errors import ArgumentError, listed, suggestion

# For each kind, the engine of pandas and the package that holds it.
_ENGINES = {"xlsx": ("openpyxl", "openpyxl"), "xls": ("xlrd", "xlrd"), "ods": ("odf", "odfpy")}
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def kind_of(data: bytes) -> str | None:
    """Which kind of workbook `data` is, if it is one."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if not data.startswith(b"PK\x03\x04"):
        return None
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile:
        return "xlsx"
    return "xlsx" if "[Content_Types].xml" in names else "ods" if "content.xml" in names else None


def from_workbook(data: bytes, kind: str, request: Request, sheet: str | int | None) -> RawTable:
    """The table on the one sheet that has the header that `request` needs."""
    sheets = _sheets(data, kind, sheet)
    tops = {name: cells.head(MOST_ROWS_ABOVE_HEADER).to_numpy().tolist() for name, cells in sheets.items()}
    likeness = {name: [request.likeness(row) for row in top] for name, top in tops.items()}
    found = [name for name in sheets if any(likeness[name])]
    # A sheet with the very columns that were asked for goes before those that only look like a log.
    found = [name for name in found if any(map(request.is_met_by, tops[name]))] or found
    if not found:
        raise request.no_header(itertools.chain(*tops.values()))
    if len(found) > 1:
        raise ArgumentError(f"The sheets {listed(found)} each hold a log. Choose one with sheet=.")
    name = found[0]
    at = likeness[name].index(max(likeness[name]))
    # Empty cells arrive as "", and errors such as #N/A as NaN.
    cells = sheets[name].where(sheets[name].notna(), "#ERROR")
    for row, column in _uncalculated(data, name) if kind == "xlsx" else ():
        if row < cells.shape[0] and column < cells.shape[1]:
            cells.iat[row, column] = UNCALCULATED
    header = [tidy(cell) for cell in tops[name][at]]
    return RawTable(header, cells.set_axis(cells.index + 1).iloc[at + 1 :], f"sheet {name!r}, line")


def _sheets(data: bytes, kind: str, sheet: str | int | None) -> dict[str, pd.DataFrame]:
    engine, package = _ENGINES[kind]
    required(engine, package, f"an {kind} workbook")
    try:
        with pd.ExcelFile(io.BytesIO(data), engine=engine) as book:
            names = book.sheet_names
            chosen = [name for i, name in enumerate(names) if sheet in (None, i) or sheet == name]
            sheets = {
                name: pd.read_excel(book, name, header=None, dtype=object, na_filter=False) for name in chosen
            }
    # A damaged workbook raises whatever its zip or XML reader does.
    except Exception as error:
        raise ArgumentError(
            f"The log is not a readable {kind} workbook ({error}). Save it as CSV or xlsx, with no password."
        ) from None
    if not sheets:
        raise ArgumentError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
    return sheets


def _uncalculated(data: bytes, sheet: str) -> Iterator[tuple[int, int]]:
    """The row and column of each formula that was saved without its value. pandas takes those for empty."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if not any(_FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name):
        return
    formulas, values = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)[sheet]
        for only in (False, True)
    )
    for view in (formulas, values):
        view.reset_dimensions()
    for row, (written, saved) in enumerate(zip(formulas.rows, values.rows, strict=True)):
        for column, (formula, cell) in enumerate(zip(written, saved, strict=True)):
            # A formula whose result is empty text is saved with the type "str".
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                yield row, column
