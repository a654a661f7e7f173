"""DataFrames, and the formats that hold one: Parquet, Feather and JSON."""

import decimal
import io
import json
import re
from typing import Any

import pandas as pd

from relgraph.data.cells.spelling import tidy
from relgraph.data.cells.table import RawTable
from relgraph.data.columns.request import Request
from relgraph.data.sources.packages import required
from relgraph.errors import ArgumentError, listed

_COLUMNAR = {b"PAR1": ("Parquet", pd.read_parquet), b"ARROW1": ("Feather", pd.read_feather)}
_JSON = re.compile(r'\s*(\[\s*[\[{]|\{\s*")')
_ODATA_DATE = re.compile(r"/Date\((-?\d+)(?:[+-]\d{4})?\)/")
# The years 1973 to 2096, in the milliseconds since 1970 that pandas and JavaScript write for a date.
_EPOCH_MILLISECONDS = (1e11, 4e12)
# Enough to tell a database's column of decimals.
_CELLS_EXAMINED = 1000


def from_frame(frame: pd.DataFrame, request: Request) -> RawTable:
    """The table of a DataFrame, whose named index counts among its columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    if not request.likeness(list(frame.columns)):
        raise request.no_header([list(frame.columns)])
    cells = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, dtype in cells.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype):
            cells[position] = _without_arrow(cells[position])
        if pd.api.types.infer_dtype(cells[position].iloc[:_CELLS_EXAMINED]) == "decimal":
            cells[position] = cells[position].map(lambda c: float(c) if isinstance(c, decimal.Decimal) else c)
    return RawTable([tidy(name) for name in frame.columns], cells, "row")


def _without_arrow(cells: pd.Series) -> pd.Series:
    plain = cells.array.__arrow_array__().to_pandas(integer_object_nulls=True)
    return plain.set_axis(cells.index)


def columnar(data: bytes) -> pd.DataFrame | None:
    """The DataFrame in a Parquet or Feather file. None for any other file."""
    for mark, (name, read) in _COLUMNAR.items():
        if data.startswith(mark) and b"\0" in data:
            required("pyarrow", "pyarrow", f"a {name} file")
            try:
                return read(io.BytesIO(data))
            # Arrow has many errors of its own.
            except Exception as error:
                raise ArgumentError(
                    f"The log is not a readable {name} file ({error}). Save it again."
                ) from None
    return None


def json_records(text: str) -> pd.DataFrame | None:
    """The records in JSON or in JSON Lines, numbered from 1. None for any other text.

    `pandas.read_json` is not used, since it guesses at dates and turns the unit "01" into a number.
    """
    if not _JSON.match(text):
        return None
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = json.loads("[" + re.sub(r"\}([ \t]*[\r\n]\s*)(?=\{)", r"},\1", text) + "]")
    except (json.JSONDecodeError, RecursionError) as error:
        raise ArgumentError(f"The log is not readable JSON ({error}). Export it again.") from None
    try:
        frame = _records(content)
    except (ValueError, TypeError) as error:
        raise ArgumentError(
            f"The log's JSON is not a table ({error}). Give a list with an object for each row."
        ) from None
    return frame.apply(_with_dates).set_axis(range(1, len(frame) + 1))


def _records(content: list[Any] | dict[str, Any]) -> pd.DataFrame:
    """The table in parsed JSON: a list of rows, or an object that holds the rows or the columns."""
    if isinstance(content, list):
        if all(isinstance(row, list) for row in content):
            return pd.DataFrame(content[1:], columns=content[0])
        if not all(isinstance(row, dict) for row in content):
            raise ValueError("some of its rows are not objects")
        return pd.json_normalize(content, sep=" ").map(lambda c: str(c) if isinstance(c, list) else c)
    if {"columns", "data"} <= content.keys():
        return pd.DataFrame(content["data"], columns=content["columns"])
    lists = [
        key for key, part in content.items() if isinstance(part, list) and part and isinstance(part[0], dict)
    ]
    if len(lists) > 1:
        raise ValueError(f"it has several lists of rows: {listed(lists)}")
    if lists:
        return _records(content[lists[0]])
    # A web service wraps its rows, as in {"d": {"results": [...]}}.
    if len(content) == 1 and isinstance(inner := next(iter(content.values())), dict):
        return _records(inner)
    return pd.DataFrame.from_dict(content, "index" if all(map(str.isdecimal, content)) else "columns")


def _with_dates(cells: pd.Series) -> pd.Series:
    """Turn milliseconds since 1970 into dates."""
    given = cells.dropna()
    if len(given) and all(isinstance(cell, str) and _ODATA_DATE.fullmatch(cell) for cell in given):
        cells = cells.str.extract(_ODATA_DATE, expand=False).astype(float)
    elif not (len(given) and cells.dtype.kind in "if" and given.between(*_EPOCH_MILLISECONDS).mean() > 0.5):
        return cells
    return pd.Series(cells.to_numpy(float).astype("datetime64[ms]"), cells.index)
