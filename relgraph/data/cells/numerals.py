"""Numbers as people write them, with either decimal mark and with thousands set apart."""

import contextlib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple, SupportsFloat, cast

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.validation import is_number
from relgraph.data.cells.table import Column, Objects
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

_GAPS = " \xa0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}
_GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {mark: str.maketrans("", "", f"0123456789\t{mark}") for mark in _OTHER}
_AS_PYTHON = {mark: str.maketrans(mark, ".", other + _GAPS) for mark, other in _OTHER.items()}


def is_numeral(cell: object) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    if isinstance(cell, str):
        return any(grammar.fullmatch(cell) for grammar in _GRAMMAR.values())
    return is_number(cell)


def numbers(cells: Objects, mark: str) -> Floats:
    """The value of each cell, or NaN."""
    # Most files have only digits and the mark, and Python reads those all at once.
    with contextlib.suppress(TypeError, ValueError):
        if len(cells) and not (text := "\t".join(cells)).translate(_PLAIN[mark]):
            parts = [part or "nan" for part in text.replace(mark, ".").split("\t")]
            return np.array(parts, dtype=float).reshape(len(cells))
    matches, plain = _GRAMMAR[mark].fullmatch, _AS_PYTHON[mark]

    def value(cell: object) -> float:
        if not isinstance(cell, str):
            return float(cast(SupportsFloat, cell)) if is_number(cell) else np.nan
        if cell.replace(mark, "", 1).isdecimal():
            return float(cell.replace(mark, "."))
        cell = unicodedata.normalize("NFKC", cell) if "．" in cell or "，" in cell else cell
        return float(cell.translate(plain)) if matches(cell) else np.nan

    return np.fromiter(map(value, cells), float, len(cells))


def numbers_with_either_mark(cells: Objects) -> Floats:
    """The value of each cell with a decimal point, or else with a decimal comma, or NaN."""
    values = numbers(cells, ".")
    return np.where(np.isnan(values), numbers(cells, ","), values)


class _Ambiguous(NamedTuple):
    """A cell such as 1,250, whose `mark` may set apart decimals or thousands."""

    column: Column
    row: int
    mark: str


def decimal_mark(
    columns: Sequence[Column], cells: Sequence[Iterable[object]], separator: str | None, remarks: Remarks
) -> str:
    """The mark that the cells show, or an error if they could mean two things."""
    ambiguous: _Ambiguous | None = None
    all_marked = True
    for column, column_cells in zip(columns, cells, strict=True):
        for row, cell in enumerate(column_cells):
            if not isinstance(cell, str) or not ("." in cell or "," in cell):
                all_marked = all_marked and cell == ""
                continue
            marks = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and (ambiguous is None or ("," in cell and ambiguous.mark == ".")):
                ambiguous = _Ambiguous(column, row, "," if "," in cell else ".")
    if ambiguous is None:
        return "."
    column, row, mark = ambiguous
    if mark == "." and separator in (",", None):
        return mark
    doubt = f"{column.quoted(row)}, where {mark!r} may mark decimals or thousands"
    # A column in which every number has three decimals is far commoner than one that is all thousands.
    if all_marked and (mark == "." or separator == ";"):
        remarks.note(f"The file leaves a doubt: {doubt}. It was read as decimal={mark!r}.")
        return mark
    raise ArgumentError(f"Cannot read the log: {doubt}. Give the decimal mark: decimal='.' or decimal=','.")
