"""The long-run measures and mean times of a model, as one table."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import attrs

from relgraph._support.time_units import HOURS_A_YEAR, hours_in
from relgraph._support.user_warnings import collecting
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import evaluate
from relgraph.errors import UnsupportedError
from relgraph.graph.findings import Finding, Report, counted, findings_html, findings_text, state_count
from relgraph.measures import MEASURES
from relgraph.query import DEFAULT_START, FOREVER
from relgraph.render.numbers import number
from relgraph.results.plant_life import Figure, plant_life_note
from relgraph.results.safety import ALL_FAILURES, CAVEAT, ONLY_UNDETECTED, band, margin_of
from relgraph.results.undetected import estimated_undetected, solved_undetected
from relgraph.simulation.estimate import Estimate
from relgraph.solvers.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

    from relgraph.simulation.estimation.measures import Estimation

_DIGITS, _YEARLY_DIGITS = 9, 3
# What a summary simulates, it does from this seed, to this relative error, and for at most so long each.
SEED, _RTOL, _SECONDS = 0, 0.01, 20.0
# The same for the mean over a plant's life, which only has to be told from one twice as large.
_LIFE_RTOL, _LIFE_SECONDS = 0.05, 1.0
# Below this unavailability, the printed availability shows at most three of its digits.
_NEARLY_ALWAYS_UP = 1e-6
_UNSOLVED = "no exact solver"
_ROWS = ("availability", "unavailability", "rocof", "mttf", "mttr", "mut", "mdt", "mtbf")
_EQUIVALENT_RATES = ("failure_rate", "repair_rate")
_SAFETY_LABELS = {"pfd_avg": "PFDavg", "pfh": "PFH", "pfh_undetected": "PFH (undetected)"}


class Summarised(Protocol):
    """What a summary reads of a model, besides the methods named in its rows."""

    @property
    def _system(self) -> Compiled: ...

    def check(self) -> Report: ...

    def equivalent_rates(self) -> tuple[float, float]: ...


class Row(NamedTuple):
    """One measure. `value` is None if no exact solver gives it. `unit` and `note` may be empty.

    A value that was simulated has its `estimate`.
    """

    name: str
    label: str
    value: float | None
    unit: str
    note: str
    estimate: Estimate | None = None

    @property
    def text(self) -> str:
        """The value as the table shows it."""
        if self.value is None:
            return "unsupported"
        if self.estimate is not None and math.isfinite(self.value):
            return f"{self.value:.{_digits(self.estimate)}g}"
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
        Each has a `name`, `label`, `value`, `unit`, `note`, and the value as printed, `text`. One that was
        simulated also has its `estimate`.
    findings : tuple of Finding
        Those of `Model.check`.
    notes : tuple of str
        Whether the long run is far from a plant's life, the reasons for unsupported measures, what the
        figures assume, and what the checks skipped.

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
    # The method and error of each safety figure that was solved, which a report shows too.
    _solutions: Mapping[str, Solution] = attrs.field(factory=dict)
    # That of the `notes` which says that the long run is far from a plant's life, if there is one.
    _plant_life: str = ""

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

        table = pd.DataFrame(self.rows).drop(columns="estimate").astype({"value": float}).set_index("name")
        for end in ("low", "high") if any(row.estimate is not None for row in self.rows) else ():
            table[end] = [getattr(row.estimate, end, math.nan) for row in self.rows]
        return table

    def __repr__(self) -> str:
        cells = [(row.label, row.text, row.unit, row.note and f"({row.note})") for row in self.rows]
        label_width, text_width, unit_width, _ = (
            max(map(len, column)) for column in zip(*cells, strict=True)
        )
        table = [
            f"  {label:<{label_width}}  {text:>{text_width}} {unit:<{unit_width}}  {note}".rstrip()
            for label, text, unit, note in cells
        ]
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


def summarise(
    model: Summarised, simulate: bool = False, seconds: float = _SECONDS, left_out: Collection[str] = ()
) -> Summary:
    """Every measure that can be solved, estimates of the rest or the reasons why not, and the findings."""
    system, report = model._system, model.check()
    is_static = system.plant is not None and system.plant.is_static
    names = [name for name in _row_names(system, is_static) if name not in left_out]
    rows, reasons = _measure_rows(model, names, seconds if simulate else None)
    solutions, notes = dict[str, Solution](), list[str]()
    if system.plant and system.plant.has_tests:
        values = {name: row.value for name, row in rows.items()}
        figures = _safety_figures(system, rows, seconds if simulate else None, reasons)
        solutions = {name: found for name, found in figures.items() if isinstance(found, Solution)}
        rows = {
            name: _safety_row(name, found, system.time_unit, values) for name, found in figures.items()
        } | rows
        notes = [ALL_FAILURES, ONLY_UNDETECTED, CAVEAT]
    if reasons:
        advice = (
            f"Simulated values have 95% intervals, from seed {SEED}."
            if simulate
            else "To estimate those: model.summary(simulate=True)"
        )
        notes = [*reasons, advice, *notes]
    plant_life = "" if is_static else _plant_life(system, rows, simulate)
    notes = [*filter(None, [plant_life]), *notes, *report.notes]
    shown = tuple(map(_marked, rows.values()))
    return Summary(_title(system, report), shown, report.findings, tuple(notes), solutions, plant_life)


def _row_names(system: Compiled, is_static: bool) -> list[str]:
    """A static system never changes state, so it has no rates or mean times."""
    names = ["availability", "unavailability"] if is_static else [*_ROWS, *_EQUIVALENT_RATES]
    return names + ["production_availability"] * system.has_capacities + ["cost_rate"] * system.has_costs


def _measure_rows(
    model: Summarised, names: list[str], seconds: float | None
) -> tuple[dict[str, Row], dict[str, None]]:
    """A row for each measure, and the reasons for any refusals. Without `seconds` nothing is simulated."""
    system = model._system
    values: dict[str, float | None] = {}
    reasons: dict[str, None] = {}
    for name in names:
        try:
            values[name] = float(_method(model, name)())
        except UnsupportedError as error:
            values[name] = None
            reasons[error.explanation] = None
    unsolved = [name for name, value in values.items() if value is None]
    estimates = {} if seconds is None else _estimates(system, unsolved, seconds)
    values |= {name: float(estimate) for name, estimate in estimates.items()}
    rows = {}
    for name, value in values.items():
        unit = _unit(name, system.time_unit)
        note = _note(name, values) or _a_year(name, value, system.time_unit)
        rows[name] = Row(name, MEASURES[name].label, value, unit, note, estimates.get(name))
    return rows, reasons


def _title(system: Compiled, report: Report) -> str:
    name = report.name or "Model"
    if system.plant and system.plant.is_fault_tree:
        return f"{name}: a fault tree of {counted(len(system.plant.leaves), 'basic event')}"
    return f"{name}: {state_count(report.size, report.is_size_exact)}, {report.kind}"


def _plant_life(system: Compiled, rows: Mapping[str, Row], simulate: bool) -> str:
    """The note on a plant's life. It compares the unavailability, or the ROCOF if repairs take no time."""
    down, failures = rows["unavailability"], rows["rocof"]
    row = failures if down.value == 0 and failures.value else down
    if row.value is None:
        return ""
    long_run = Figure(row.value, row.value, row.value)
    if row.estimate is not None:
        long_run = Figure(row.value, float(row.estimate.low), float(row.estimate.high), True)
    mttf = rows["mttf"].value if "mttf" in rows else None
    estimation = partial(_estimation, system, _LIFE_SECONDS, _LIFE_RTOL) if simulate else None
    return plant_life_note(system, row.name, long_run, mttf or 0.0, estimation)


def _estimation(system: Compiled, seconds: float, rtol: float = _RTOL) -> Estimation:
    from relgraph.simulation.estimation.measures import Estimation, as_settings

    return Estimation(system, as_settings(rtol, SEED, seconds, None))


def _estimates(system: Compiled, names: list[str], seconds: float) -> dict[str, Estimate]:
    """Estimates of long-run measures. All that follow from the up and down times share their runs."""
    alone = [name for name in names if name in ("mttf", "production_availability", "cost_rate")]
    found = {
        name: _estimation(system, seconds).measure(MEASURES[name], FOREVER, DEFAULT_START, name)[0, 0]
        for name in alone
    }
    if together := [name for name in names if name not in alone]:
        columns = _estimation(system, seconds).together(together, DEFAULT_START, "the long run")
        found |= {name: columns[0, k] for k, name in enumerate(together)}
    return found


def _safety_figures(
    system: Compiled, rows: Mapping[str, Row], seconds: float | None, reasons: dict[str, None]
) -> dict[str, Solution | Estimate | None]:
    """PFDavg is the long-run unavailability, and a PFH is a frequency of failure per hour.

    Without `seconds` nothing is simulated. The reason for a refusal is added to `reasons`.
    """

    def with_error(row: Row) -> Solution | Estimate | None:
        if row.value is None or row.estimate is not None:
            return row.estimate
        # The row has been solved already, and has given any warning.
        with collecting():
            return evaluate(system, MEASURES[row.name], FOREVER, DEFAULT_START)

    failures, hours = with_error(rows["rocof"]), hours_in(system.time_unit) or 1.0
    undetected: Solution | Estimate | None = None
    try:
        undetected = solved_undetected(system)
    except UnsupportedError as error:
        if isinstance(failures, Solution):
            reasons[error.explanation] = None
        if seconds is not None and failures is not None:
            undetected = estimated_undetected(
                system, _as_estimate(failures), partial(_estimation, seconds=seconds)
            )
    return {
        "pfd_avg": with_error(rows["unavailability"]),
        "pfh": _per_hour(failures, hours),
        "pfh_undetected": _per_hour(undetected, hours),
    }


def _as_estimate(found: Solution | Estimate) -> Estimate:
    if isinstance(found, Estimate):
        return found
    value, error = found.values.item(), found.error.item()
    return Estimate(value, error, value - error, value + error)


def _per_hour(rate: Solution | Estimate | None, hours: float) -> Solution | Estimate | None:
    if isinstance(rate, Solution):
        return attrs.evolve(rate, values=rate.values / hours, error=rate.error / hours)
    return None if rate is None else rate / hours


def _safety_row(
    name: str, found: Solution | Estimate | None, time_unit: str | None, values: Mapping[str, float | None]
) -> Row:
    is_rate, is_known = name != "pfd_avg", hours_in(time_unit) is not None
    unit = ("per h" if time_unit else "per h, if times are in hours") if is_known else f"per {time_unit}"
    row = Row(name, _SAFETY_LABELS[name], None, unit * is_rate, _UNSOLVED)
    if found is None:
        return row
    if isinstance(found, Estimate):
        row = row._replace(
            value=float(found), note=band(name, float(found), margin_of(found)), estimate=found
        )
    else:
        row = row._replace(
            value=found.values.item(), note=band(name, found.values.item(), found.error.item())
        )
    if is_rate and not is_known:
        return row._replace(note="no band, as the unit of time is not known in hours")
    if is_rate and values["rocof"] == 0 and values["unavailability"]:
        return row._replace(note="no band, as it ends up down for good")
    return row


def _marked(row: Row) -> Row:
    if (estimate := row.estimate) is None:
        return row
    digits = _digits(estimate)
    simulated = f"simulated: {estimate.low:.{digits}g} to {estimate.high:.{digits}g}"
    return row._replace(note="; ".join(filter(None, [row.note, simulated])))


def _digits(estimate: Estimate) -> int:
    """The digits of an estimate that its standard error leaves certain, and one more."""
    ratio = abs(estimate.value) / estimate.stderr if 0 < estimate.stderr < math.inf else 1.0
    return min(max(math.ceil(math.log10(ratio or 1.0)) + 1, 2), 15) if math.isfinite(ratio) else 2


def _method(model: Summarised, name: str) -> Callable[[], float]:
    if name in _EQUIVALENT_RATES:
        return lambda: model.equivalent_rates()[_EQUIVALENT_RATES.index(name)]
    method: Callable[[], float] = getattr(model, name)
    return method


def _a_year(name: str, value: float | None, time_unit: str | None) -> str:
    """A long-run rate as a yearly total, where the unit of time is known."""
    hours = hours_in(time_unit) if time_unit else None
    if not (hours and value) or name not in ("unavailability", "rocof", "cost_rate"):
        return ""
    if name == "unavailability":
        return f"{number(value * HOURS_A_YEAR, _YEARLY_DIGITS)} h a year"
    return f"{number(value * HOURS_A_YEAR / hours, _YEARLY_DIGITS)} a year"


def _unit(name: str, time_unit: str | None) -> str:
    return {0: "", 1: time_unit, -1: f"per {time_unit}"}[MEASURES[name].power] if time_unit else ""


def _note(name: str, values: Mapping[str, float | None]) -> str:
    value, rest = values[name], values["unavailability"]
    if value is None:
        return _UNSOLVED
    if not math.isfinite(value):
        return MEASURES[name].undefined if math.isnan(value) else MEASURES[name].infinite
    if name == "availability" and rest and rest < _NEARLY_ALWAYS_UP:
        return f"1 - {rest:.6g}"
    if name == "mttf" and not value:
        return "the system is down at the start"
    return ""
