"""What every subcommand shares: its output as text or JSON, its warnings, and its errors."""

import contextlib
import json
import math
import sys
import unicodedata
from collections.abc import Iterator

import attrs
import click

from relgraph._support.user_warnings import collecting
from relgraph.errors import ModelError, RelgraphError
from relgraph.render.text import printable

_SPELLINGS = {"−": "-", "±": "+/-", "…": "..."}


@attrs.define
class Answer:
    """What a subcommand has to say, in both forms, with any warnings that it caught itself."""

    text: str = ""
    data: dict[str, object] = attrs.field(factory=dict)
    warnings: list[str] = attrs.field(factory=list)


@contextlib.contextmanager
def answering(as_json: bool) -> Iterator[Answer]:
    """Print the answer that the block fills in, or its error. Whatever a script prints goes to stderr."""
    answer, failure = Answer(), None
    # A script's own print must not fail on a console with few letters either.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with collecting() as caught, contextlib.redirect_stdout(sys.stderr):
        try:
            yield answer
        except RelgraphError as error:
            failure = error
        finally:
            # What the script printed comes before the answer, also where stderr is buffered.
            sys.stderr.flush()
    shown = [f"{kind.__name__}: {message}" for kind, message in caught if issubclass(kind, UserWarning)]
    warnings = [*shown, *answer.warnings]
    if failure is not None:
        answer.data = _described(failure)
    if as_json:
        click.echo(json.dumps(_finite({**answer.data, "warnings": warnings}), indent=2, allow_nan=False))
    elif failure is None:
        echo(answer.text)
    for warning in warnings:
        echo(warning, err=True)
    if failure is not None:
        echo(f"Error: {answer.data['error']}", err=True)
        sys.exit(1)


def echo(text: str, err: bool = False) -> None:
    """Print, spelling out the letters that the console's encoding lacks."""
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo("".join(_encodable(char, encoding) for char in printable(text)), err=err)


def _encodable(char: str, encoding: str) -> str:
    if char.encode(encoding, "ignore"):
        return char
    name = unicodedata.name(char, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower().replace("lamda", "lambda")
    return _SPELLINGS.get(char) or ascii(char)[1:-1]


def _described(error: RelgraphError) -> dict[str, object]:
    """The message, after the place that a note gives, and the faults of a bad model."""
    cause = error if isinstance(error, ModelError) else error.__cause__
    return {
        "error": ": ".join([*getattr(error, "__notes__", ()), str(error)]),
        "faults": list(cause.faults) if isinstance(cause, ModelError) else [],
    }


def _finite(value: object) -> object:
    """JSON has no infinity and no NaN: they become the text "inf" or "-inf", and null."""
    if isinstance(value, dict):
        return {key: _finite(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(member) for member in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
