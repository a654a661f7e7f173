"""Open a log, and tell its format from its first bytes, since exports often have the wrong suffix."""

import os
import re
from pathlib import Path

import pandas as pd

from relgraph.data.cells.table import RawTable
from relgraph.data.columns.request import Request
from relgraph.data.remarks import Remarks
from relgraph.data.sources import frames, workbooks
from relgraph.data.sources.archives import unpacked
from relgraph.data.sources.decoding import decoded
from relgraph.data.sources.delimited import from_text
from relgraph.errors import ArgumentError

_OTHER_FORMATS = {b"%PDF": "a PDF document", b"SQLite format": "a database", b"7z\xbc\xaf": "a 7z archive"}
# Some systems write a web page or XML, and call the file a workbook.
_MARKUP = re.compile(r"\s*(<\?xml|<!doctype html|<html|<table|MIME-Version:)", re.IGNORECASE)


def read_table(
    source: object, request: Request, encoding: str | None, sheet: str | int | None, remarks: Remarks
) -> RawTable:
    """The table in `source`, under the row that is most like the header that `request` needs."""
    content = _content(source)
    if isinstance(content, bytes) and (kind := workbooks.kind_of(content)):
        table = workbooks.from_workbook(content, kind, request, sheet)
    elif sheet is not None:
        raise ArgumentError(
            f"sheet is {sheet!r}, but the log is not an xlsx, xls or ods workbook. Leave sheet out."
        )
    elif isinstance(content, pd.DataFrame):
        table = frames.from_frame(content, request)
    elif isinstance(content, bytes) and (frame := frames.columnar(content)) is not None:
        table = frames.from_frame(frame, request)
    else:
        text = (content if isinstance(content, str) else decoded(content, encoding, remarks)).lstrip("\ufeff")
        if _MARKUP.match(text):
            raise ArgumentError(
                "The log is a web page or XML, whatever its name says. Open it in a spreadsheet, and save it "
                "as CSV or xlsx."
            )
        frame = frames.json_records(text)
        table = from_text(text, request, remarks) if frame is None else frames.from_frame(frame, request)
    table = table.without_padding(remarks)
    if table.cells.empty:
        raise ArgumentError("The log has a header but no rows, so there is nothing to fit.")
    table.refuse_totals()
    return table


def _content(source: object) -> pd.DataFrame | str | bytes:
    """A DataFrame, text or unpacked bytes."""
    if isinstance(source, pd.DataFrame):
        return source
    if hasattr(source, "read"):
        content = source.read()
    elif isinstance(source, str | os.PathLike):
        try:
            content = Path(source).expanduser().read_bytes()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ArgumentError(f"Cannot open the log {str(source)[:200]!r}: {reason}.") from None
    else:
        hint = " Its to_pandas() makes one." if hasattr(source, "to_pandas") else ""
        raise ArgumentError(
            f"source is a {type(source).__name__}. Give a path, an open file or a DataFrame of pandas.{hint}"
        )
    if isinstance(content, bytes):
        content = unpacked(content)
        for mark, name in _OTHER_FORMATS.items():
            if content.startswith(mark):
                raise ArgumentError(f"The log is {name}, which cannot be read. Save it as CSV or xlsx.")
    return content
