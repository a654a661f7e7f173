"""The long-run measures and mean times of a model, as one table."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import attrs

from relgraph._support.time_units import HOURS_A_YEAR, hours_in
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import evaluate
from relgraph.errors import UnsupportedError
from relgraph.graph.findings import Finding, Report, counted, findings_html, findings_text, state_count
from relgraph.measures import MEASURES
from relgraph.policy import Policy, Simulates
from relgraph.query import DEFAULT_START, FOREVER
from relgraph.render.numbers import digits_for, margin, number
from relgraph.results.estimates import as_estimate
from relgraph.results.plant_life import Figure, plant_life_note
from relgraph.results.safety import ALL_FAILURES, CAVEAT, ONLY_UNDETECTED, band, margin_of
from relgraph.results.undetected import estimated_undetected, solved_undetected
from relgraph.simulation.estimate import Estimate
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Interval, Solution

if TYPE_CHECKING:
    import pandas as pd

_DIGITS, _YEARLY_DIGITS = 9, 3
# With simulate=True, each of its few estimates may take a third of a minute.
_IF_REFUSED = Policy(simulates=Simulates.IF_REFUSED, seconds=20.0)
# Below this unavailability, the printed availability shows at most three of its digits.
_NEARLY_ALWAYS_UP = 1e-6
_UNSOLVED = "no exact solver"
_ROWS = ("availability", "unavailability", "rocof", "mttf", "mttr", "mut", "mdt", "mtbf")
_EQUIVALENT_RATES = ("failure_rate", "repair_rate")
_SAFETY_LABELS = {"pfd_avg": "PFDavg", "pfh": "PFH", "pfh_undetected": "PFH (undetected)"}


class Row(NamedTuple):
    """One measure. `value` is None if no exact solver gives it. `unit` and `note` may be empty.

    A value that was simulated has its `estimate`. So many `digits` of it are worth showing.
    """

    name: str
    label: str
    value: float | None
    unit: str
    note: str
    estimate: Estimate | None = None
    digits: int = _DIGITS

    @property
    def text(self) -> str:
        """The value as the table shows it."""
        if self.value is None:
            return "unsupported"
        return "undefined" if math.isnan(self.value) else f"{self.value:.{self.digits}g}"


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
    # The method and error of each row, which a report shows too.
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

        table = (
            pd.DataFrame(self.rows)
            .drop(columns=["estimate", "digits"])
            .astype({"value": float})
            .set_index("name")
        )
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
    system: Compiled, report: Report, simulate: bool = False, left_out: Collection[str] = ()
) -> Summary:
    """Every measure that can be had or the reason why not, and the findings of the checks in `report`."""
    policy = _IF_REFUSED if simulate and not system.policy.may_simulate else system.policy
    system = system.with_policy(attrs.evolve(policy, shares_runs=True))
    is_static = system.plant is not None and system.plant.is_static
    reasons: dict[str, None] = {}
    names = [name for name in _row_names(system, is_static) if name not in left_out]
    found = {name: _attempted(partial(_long_run, system, name), reasons) for name in names}
    values = {name: solution.values.item() if solution else None for name, solution in found.items()}
    rows = {name: _measure_row(name, values, system.time_unit) for name in names}
    notes = []
    if system.plant and system.plant.has_tests:
        figures = _safety_figures(system, found, reasons)
        rows = {name: _safety_row(name, figures[name], system.time_unit, values) for name in figures} | rows
        found, notes = figures | found, [ALL_FAILURES, ONLY_UNDETECTED, CAVEAT]
    solutions = {name: solution for name, solution in found.items() if solution}
    if any(solution.interval for solution in solutions.values()):
        notes.insert(0, f"Simulated values have 95% intervals, from seed {policy.seed}.")
    elif reasons and not (policy.may_simulate or (system.plant and system.plant.endless_wear)):
        notes.insert(0, "To estimate those: model.summary(simulate=True)")
    plant_life = "" if is_static else _plant_life(system, solutions)
    notes = [*filter(None, [plant_life]), *reasons, *notes, *report.notes]
    shown = tuple(_marked(row, found[name], policy) for name, row in rows.items())
    return Summary(_title(system, report), shown, report.findings, tuple(notes), solutions, plant_life)


def _row_names(system: Compiled, is_static: bool) -> list[str]:
    """A static system never changes state, so it has no rates or mean times."""
    names = ["availability", "unavailability"] if is_static else [*_ROWS, *_EQUIVALENT_RATES]
    return names + ["production_availability"] * system.has_capacities + ["cost_rate"] * system.has_costs


def _long_run(system: Compiled, name: str) -> Solution:
    asked = "equivalent_rates" if name in _EQUIVALENT_RATES else name
    return evaluate(system, MEASURES[name], FOREVER, DEFAULT_START, asked)


def _attempted(solution: Callable[[], Solution], reasons: dict[str, None]) -> Solution | None:
    """The reason for a refusal is added to `reasons`."""
    try:
        return solution()
    except UnsupportedError as error:
        reasons[error.explanation] = None
        return None


def _measure_row(name: str, values: Mapping[str, float | None], time_unit: str | None) -> Row:
    note = _note(name, values) or _a_year(name, values[name], time_unit)
    return Row(name, MEASURES[name].label, values[name], _unit(name, time_unit), note)


def _title(system: Compiled, report: Report) -> str:
    name = report.name or "Model"
    if system.plant and system.plant.is_fault_tree:
        return f"{name}: a fault tree of {counted(len(system.plant.leaves), 'basic event')}"
    return f"{name}: {state_count(report.size, report.is_size_exact)}, {report.kind}"


def _plant_life(system: Compiled, found: Mapping[str, Solution]) -> str:
    """The note on a plant's life. It compares the unavailability, or the ROCOF if repairs take no time."""
    down, failures, mttf = (found.get(name) for name in ("unavailability", "rocof", "mttf"))
    name = (
        "rocof"
        if down and not down.values.item() and failures and failures.values.item()
        else "unavailability"
    )
    if name not in found:
        return ""
    return plant_life_note(system, name, Figure.of(found[name]), mttf.values.item() if mttf else 0.0)


def _safety_figures(
    system: Compiled, found: Mapping[str, Solution | None], reasons: dict[str, None]
) -> dict[str, Solution | None]:
    """PFDavg is the long-run unavailability, and a PFH is a frequency of failure per hour."""
    failures, hours = found["rocof"], hours_in(system.time_unit) or 1.0
    may_estimate = failures is not None and system.policy.may_simulate
    # Where the frequency of all failures was refused, that has given the reason.
    undetected = _attempted(
        partial(solved_undetected, system), reasons if failures and not may_estimate else {}
    )
    if undetected is None and failures and may_estimate:
        undetected = estimated_undetected(system, failures)
    return {
        "pfd_avg": found["unavailability"],
        "pfh": failures and _per_hour(failures, hours),
        "pfh_undetected": undetected and _per_hour(undetected, hours),
    }


def _per_hour(rate: Solution, hours: float) -> Solution:
    ends = rate.interval
    interval = ends and Interval(ends.stderr / hours, ends.low / hours, ends.high / hours)
    return attrs.evolve(rate, values=rate.values / hours, error=rate.error / hours, interval=interval)


def _safety_row(
    name: str, found: Solution | None, time_unit: str | None, values: Mapping[str, float | None]
) -> Row:
    is_rate, is_known = name != "pfd_avg", hours_in(time_unit) is not None
    unit = ("per h" if time_unit else "per h, if times are in hours") if is_known else f"per {time_unit}"
    row = Row(name, _SAFETY_LABELS[name], None, unit * is_rate, _UNSOLVED)
    if found is None:
        return row
    value = found.values.item()
    row = row._replace(value=value, note=band(name, value, margin_of(found)))
    if is_rate and not is_known:
        return row._replace(note="no band, as the unit of time is not known in hours")
    if is_rate and values["rocof"] == 0 and values["unavailability"]:
        return row._replace(note="no band, as it ends up down for good")
    return row


def _marked(row: Row, found: Solution | None, policy: Policy) -> Row:
    """With the interval of a simulated value, or the error of one that was solved only roughly."""
    if found is None:
        return row
    value, error = found.values.item(), found.error.item()
    if estimate := as_estimate(found):
        digits = _digits(estimate)
        remark = f"simulated: {estimate.low:.{digits}g} to {estimate.high:.{digits}g}"
    elif policy.takes_the_quickest and error > SMALL_QUANTITY_ERROR * abs(value):
        digits, remark = digits_for(value, error, _DIGITS), f"± {margin(error)}"
    else:
        return row
    return row._replace(note="; ".join(filter(None, [row.note, remark])), estimate=estimate, digits=digits)


def _digits(estimate: Estimate) -> int:
    """The digits of an estimate that its standard error leaves certain, and one more."""
    ratio = abs(estimate.value) / estimate.stderr if 0 < estimate.stderr < math.inf else 1.0
    return min(max(math.ceil(math.log10(ratio or 1.0)) + 1, 2), 15) if math.isfinite(ratio) else 2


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
