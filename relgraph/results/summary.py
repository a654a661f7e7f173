"""The long-run measures and mean times of a model, as one table."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

import attrs

from relgraph.compiled import Compiled
from relgraph.errors import UnsupportedError
from relgraph.graph.findings import Finding, Report, counted, findings_html, findings_text
from relgraph.measures import MEASURES

if TYPE_CHECKING:
    import pandas as pd

_DIGITS = 9
_UNSOLVED = "no exact solver"
_ROWS = ("availability", "unavailability", "rocof", "mttf", "mttr", "mut", "mdt", "mtbf")
_EQUIVALENT_RATES = ("failure_rate", "repair_rate")


class Summarised(Protocol):
    """What a summary reads of a model, besides the methods named in its rows."""

    @property
    def _system(self) -> Compiled: ...

    def check(self) -> Report: ...

    def equivalent_rates(self) -> tuple[float, float]: ...


class Row(NamedTuple):
    """One measure. `value` is None if no exact solver gives it. `unit` and `note` may be empty."""

    name: str
    label: str
    value: float | None
    unit: str
    note: str

    @property
    def text(self) -> str:
        """The value as the table shows it."""
        if self.value is None:
            return "unsupported"
        return "undefined" if math.isnan(self.value) else f"{self.value:.{_DIGITS}g}"


@attrs.frozen(eq=False, repr=False)
class Summary(Mapping[str, float]):
    """A printable table, and a read-only mapping from the name of each solved measure to its value.

    `Model.summary` makes one.

    Attributes
    ----------
    title : str
        The model's name, size and kind.
    rows : tuple of Row
        Each has a `name`, `label`, `value`, `unit`, `note`, and the value as printed, `text`.
    findings : tuple of Finding
        Those of `Model.check`.
    notes : tuple of str
        The reasons for unsupported measures, and what the checks skipped.

    Examples
    --------
    >>> import relgraph as rg
    >>> summary = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0])).summary()
    >>> round(summary["availability"], 6)
    0.9
    """

    title: str
    rows: tuple[Row, ...]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> float:
        values = self.to_dict()
        if name not in values:
            unsolved = any(row.name == name for row in self.rows)
            why = " ".join(self.notes) if unsolved else f"It has {', '.join(values) or 'none'}."
            raise KeyError(f"The summary has no value for {name!r}. {why}")
        return values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.to_dict())

    def __len__(self) -> int:
        return len(self.to_dict())

    def to_dict(self) -> dict[str, float]:
        """The value of each solved measure, by name.

        Returns
        -------
        dict
            A value may be inf or NaN.

        Examples
        --------
        >>> import relgraph as rg
        >>> summary = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0])).summary()
        >>> round(summary.to_dict()["repair_rate"], 6)
        9.0
        """
        return {row.name: row.value for row in self.rows if row.value is not None}

    def to_frame(self) -> pd.DataFrame:
        """The summary as a table.

        Returns
        -------
        pandas.DataFrame
            Indexed by name, with the columns "label", "value" (NaN if unsupported), "unit" and "note".

        Examples
        --------
        >>> import relgraph as rg
        >>> summary = rg.compile(rg.from_generator([[-1, 1], [9, -9]], up=[0])).summary()
        >>> summary.to_frame().loc["mut", "label"]
        'Mean up time (MUT)'
        """
        import pandas as pd

        return pd.DataFrame(self.rows).astype({"value": float}).set_index("name")

    def __repr__(self) -> str:
        cells = [(row.label, row.text, row.unit, row.note and f"({row.note})") for row in self.rows]
        label, text, unit, _ = (max(map(len, column)) for column in zip(*cells, strict=True))
        table = [f"  {a:<{label}}  {b:>{text}} {c:<{unit}}  {d}".rstrip() for a, b, c, d in cells]
        findings = findings_text(self.findings) if self.findings else []
        return "\n".join([self.title, *table, *self.notes, *findings])

    def _repr_html_(self) -> str:
        body = "".join(
            f'<tr><th style="text-align:left">{row.label}</th><td style="text-align:right">{row.text}</td>'
            + "".join(
                f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in (row.unit, row.note)
            )
            + "</tr>"
            for row in self.rows
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        findings = findings_html(self.findings) if self.findings else ""
        return (
            f"<div><table><caption>{html.escape(self.title)}</caption>{body}</table>{notes}{findings}</div>"
        )


def summarise(model: Summarised) -> Summary:
    """Every measure that can be solved, the reasons for those that cannot, and the findings."""
    system, report = model._system, model.check()
    values: dict[str, float | None] = {}
    reasons: dict[str, str] = {}
    for name in (*_ROWS, *_EQUIVALENT_RATES, *(["cost_rate"] if system.has_costs else [])):
        try:
            values[name] = float(_method(model, name)())
        except UnsupportedError as error:
            values[name] = None
            # One reason comes with a different simulation for each measure.
            reasons.setdefault(error.explanation, str(error))
    rows = tuple(
        Row(name, MEASURES[name].label, value, _unit(name, system.time_unit), _note(name, values))
        for name, value in values.items()
    )
    title = f"{report.name or 'Model'}: {counted(report.size, 'state')}, {report.kind}"
    return Summary(title, rows, report.findings, (*reasons.values(), *report.notes))


def _method(model: Summarised, name: str) -> Callable[[], float]:
    if name in _EQUIVALENT_RATES:
        return lambda: model.equivalent_rates()[_EQUIVALENT_RATES.index(name)]
    method: Callable[[], float] = getattr(model, name)
    return method


def _unit(name: str, time_unit: str | None) -> str:
    return {0: "", 1: time_unit, -1: f"per {time_unit}"}[MEASURES[name].power] if time_unit else ""


def _note(name: str, values: Mapping[str, float | None]) -> str:
    value, rest = values[name], values["unavailability"]
    if value is None:
        return _UNSOLVED
    if not math.isfinite(value):
        return MEASURES[name].undefined if math.isnan(value) else MEASURES[name].infinite
    if name == "availability" and rest and rest < 10.0 ** (3 - _DIGITS):
        return f"1 - {rest:.6g}"
    if name == "mttf" and not value:
        return "the system is down at the start"
    return ""
