"""The answer of `relgraph solve`."""

from typing import Any

from relgraph._support.validation import as_times
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.model import Model

_OVER_TIME = ("availability", "unavailability", "reliability", "unreliability", "rocof")


def parse_times(given: tuple[str, ...]) -> list[float]:
    """The times of `--at`, which may be repeated and may hold several."""
    times = []
    for word in (word for text in given for word in text.replace(",", " ").split() or [text]):
        try:
            time = float(word)
        except ValueError:
            raise ArgumentError(f"--at has {word!r}. Give numbers, as in --at 10,100,1e3.") from None
        times.append(float(as_times(time, "--at")))
    return times


def solved(model: Model, times: list[float]) -> tuple[str, dict[str, Any]]:
    """The summary and the curves at `times`, as text and as data. An error if nothing has an exact solver."""
    summary = model.summary()
    curves, reasons = {}, []
    for measure in _OVER_TIME if times else ():
        try:
            curves[measure] = model.curve(measure, times)
        except UnsupportedError as error:
            reasons.append(str(error))
    if not summary and not curves:
        raise UnsupportedError(f"{' '.join(summary.notes)} `relgraph report` simulates it.")
    columns = {f"t ({model.time_unit})" if model.time_unit else "t": times}
    columns |= {measure: curve.values.tolist() for measure, curve in curves.items()}
    text = "\n".join([repr(summary), *(["", *_table(columns)] if curves else []), *reasons])
    data: dict[str, Any] = {
        "name": model.name,
        "kind": model.kind,
        "time_unit": model.time_unit,
        **{row.name: row.value for row in summary.rows},
        "findings": [finding.to_dict() for finding in summary.findings],
        "notes": [*summary.notes, *reasons],
    }
    if times:
        found = {
            measure: {"values": curve.values.tolist(), "error": curve.error.tolist(), "method": curve.method}
            for measure, curve in curves.items()
        }
        data["at"] = {"times": times, **dict.fromkeys(_OVER_TIME), **found}
    return text, data


def _table(columns: dict[str, list[float]]) -> list[str]:
    cells = [[title, *(f"{value:.8g}" for value in values)] for title, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  " + "  ".join(row) for row in zip(*padded, strict=True)]
