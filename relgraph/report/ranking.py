"""What to improve first: the parts that matter most, the times that matter most, and the leading cut sets."""

import contextlib
import math
from typing import TYPE_CHECKING

from relgraph._support.time_units import HOURS_A_YEAR
from relgraph._support.work import Meter, foresee
from relgraph.assembly.plant import CALENDARS, Plant
from relgraph.compiled import Compiled
from relgraph.engines.choice import limited
from relgraph.engines.product_form.periodicity import periodicity
from relgraph.errors import RelgraphError, UnsupportedError, listed
from relgraph.graph.findings import counted
from relgraph.render.numbers import margin, number
from relgraph.render.page import Bar, Pareto, Table
from relgraph.report.reported import Reported
from relgraph.report.sources import WORK_OF_A_PICTURE, Sources, warning_of
from relgraph.report.units import DIGITS, percent
from relgraph.results.sensitivity import scalings_of

if TYPE_CHECKING:
    from relgraph.results.importance import Importance

_MOST_BARS, _MOST_SETS = 10, 8
# A share below this is not worth a bar.
_NEGLIGIBLE = 5e-4
# Bars within this share of the longest tie with it, and the opening sentence names so many of them.
_AS_LONG, _MOST_LEADERS = 0.98, 3
# A share that rounds to less than 10% gets a decimal.
_FEW_PERCENT = 0.0995
# Each time is made longer or shorter by this share.
_STEP = 0.1
# Shares whose sum lies between these are taken for parts of one whole.
_NEARLY_ALL, _OVER_ALL = 0.9, 1.01
# Each time that is changed costs a solution, so the chart is left out beyond so many, or so much work.
_MOST_TIMES, _WORK_OF_THE_TIMES = 30, 2 * WORK_OF_A_PICTURE


def paretos(sources: Sources, t: float) -> list[Pareto]:
    """The charts of what matters most at the time t.

    With one part, or where they depend on one another, the times say more than the parts.
    """
    by_part, is_enough = None, False
    if sources.system.plant is not None:
        by_part, is_enough = _by_part(sources, sources.system.plant, t)
    return [chart for chart in (None if is_enough else _by_time(sources, t), by_part) if chart]


def _by_part(sources: Sources, plant: Plant, t: float) -> tuple[Pareto | None, bool]:
    """The chart of parts, and whether it is by down time, which makes the chart of times needless."""
    if len(plant.leaves) + len(plant.causes) < 2 and not plant.inner:
        return None, False
    table = sources.model.importance(t)
    if (shares := _removable(sources, sources.model, table, t)) and len(shares) > 1:
        return _by_down_time(shares, is_probability=plant.is_static or math.isfinite(t)), True
    return _by_failures(sources, plant, table), False


def _by_down_time(shares: dict[str, float], is_probability: bool) -> Pareto | None:
    what, total = "the probability" if is_probability else "the down time", sum(shares.values())
    bars = [Bar(name, share, _share(share)) for name, share in shares.items()]
    caption = f"The share of {what} that would go if the part never failed (Fussell-Vesely importance)."
    if total > _OVER_ALL:
        caption += " Redundant parts have the same outages in common, so the shares add up to more than 100%."
    return _pareto("Parts", caption, bars, adds_up=_NEARLY_ALL < total <= _OVER_ALL)


def _by_failures(sources: Sources, plant: Plant, table: "Importance") -> Pareto | None:
    shares, is_simulated = table["failure_share"].dropna(), "low" in table
    sources.has_simulated |= is_simulated
    bars = [
        Bar(
            _part_name(plant, name),
            share,
            _share(share),
            _interval(table, name) if is_simulated else "",
        )
        for name, share in shares.items()
    ]
    caption = "The share of the system's failures that each part sets off, by being the last to fail."
    caption += " It is simulated." * is_simulated
    return _pareto("Parts", caption, bars, adds_up=True) if len(bars) > 1 else None


def _share(share: float) -> str:
    return f"{share:.1%}" if share < _FEW_PERCENT else f"{share:.0%}"


def _interval(table: "Importance", name: str) -> str:
    return f"95%: {percent(table.at[name, 'low'], 2)} to {percent(table.at[name, 'high'], 2)}"


def _removable(sources: Sources, model: Reported, table: "Importance", t: float) -> dict[str, float] | None:
    """The Fussell-Vesely importances, if every part has one.

    That of a part within a subsystem is multiplied by the subsystem's.
    """
    if table["fussell_vesely"].isna().any():
        return None
    plant, shares = model._system.plant, dict[str, float]()
    assert plant is not None
    parts = model._system.decomposition
    repeats = plant.periods or (parts and any(periodicity(module).periods for module in parts.modules))
    for name, leaf in zip(plant.names, plant.leaves, strict=True):
        share, inner, within = float(table.at[name, "fussell_vesely"]), plant.inner.get(leaf), None
        # With calendars or fixed cycles, a subsystem's mean is not all that the rest sees of it.
        if isinstance(inner, Plant) and len(inner.leaves) > 1 and share > _NEGLIGIBLE and not repeats:
            with warning_of(f"In the ranking within {name}"), contextlib.suppress(UnsupportedError):
                part = sources.model_of(model._system.part_named(name))
                with limited(sources.policy.most_work):
                    inner_table = part.importance(t)
                within = _removable(sources, part, inner_table, t)
        name += f" (one of {leaf.count:,})" if leaf.count > 1 else ""
        shares |= (
            {f"{name}: {inner_name}": share * value for inner_name, value in within.items()}
            if within
            else {name: share}
        )
    return shares


def _pareto(title: str, caption: str, bars: list[Bar], adds_up: bool) -> Pareto | None:
    notable = [bar for bar in bars if bar.size > _NEGLIGIBLE]
    # Bars that differ only by rounding keep their declared order.
    shown = sorted(notable, key=lambda bar: -round(bar.size, 6))[:_MOST_BARS]
    if rest := len(bars) - len(shown):
        caption += f" Not shown: {rest:,} that matter{'s' * (rest == 1)} less."
    totals = [f"{min(sum(bar.size for bar in shown[: k + 1]), 1):.0%}" for k in range(len(shown))]
    return Pareto(title, caption, shown, totals if adds_up else []) if shown else None


def lead(first: Pareto) -> str:
    """The longest bar of the first chart in a sentence, with those that are as long."""
    bars = [bar for bar in first.bars if bar.size > _AS_LONG * first.bars[0].size]
    if first.title == "Times":
        return f"The change that helps most: {bars[0].name}, {bars[0].note}."
    names = ", ".join(bar.name for bar in bars[:_MOST_LEADERS]) + " and others" * (len(bars) > _MOST_LEADERS)
    return f"The part{'s that matter' if len(bars) > 1 else ' that matters'} most: {names}."


def _by_time(sources: Sources, t: float) -> Pareto | None:
    system = sources.rough_model._system
    if system.plant and system.plant.is_static:
        return None
    name_of_measure, what = _measure_to_improve(sources, t)
    errors, meter = [0.0], Meter(_WORK_OF_THE_TIMES)

    def measure(variant: Compiled) -> float:
        curve = sources.model_of(variant).curve(name_of_measure, t)
        errors.append(curve.error.item())
        return float(curve.values.item())

    with (
        warning_of(f"In the chart of {percent(_STEP)} changes"),
        contextlib.suppress(RelgraphError),
        limited(meter),
    ):
        if not 0 < (base := measure(system)) < 1 or len(scalings := scalings_of(system)) > _MOST_TIMES:
            return None
        bars, before = list[Bar](), meter.spent
        for name, scaled in scalings.items():
            foresee((meter.spent - before) / max(len(bars), 1) * (len(scalings) - len(bars)))
            words, is_better_longer = _time_of(system.plant, name)
            # Most lives should be longer and most other times shorter, so that is tried first.
            first = _STEP if is_better_longer else -_STEP
            for step in (first, -first):
                if (gain := 1 - measure(scaled(1 + step)) / base) > -_NEGLIGIBLE:
                    break
            way = f"{percent(_STEP)} {'longer' if step > 0 else 'shorter'}"
            bars.append(Bar(words, gain, f"−{_share(max(gain, 0))}", way))
        caption = f"The change in {what} that each of these would bring by itself."
        # A change is the difference of two values.
        if (error := 2 * max(errors) / base) > _NEGLIGIBLE:
            caption += f" Each may be off by {margin(100 * error)} percentage points."
        return _pareto("Times", caption, bars, adds_up=False)
    return None


def _measure_to_improve(sources: Sources, t: float) -> tuple[str, str]:
    """Its name, and its words in a caption."""
    if sources.is_safety_function:
        return "unavailability" if math.isinf(t) else "mean_unavailability", "PFDavg"
    if math.isinf(t):
        return "unavailability", "the down time"
    return "unreliability", f"the chance of failure in the first {sources.units.span(t)}"


def _part_name(plant: Plant, name: str) -> str:
    """A common cause is named by what it fails."""
    for cause in (cause for cause in plant.causes if cause.label == name):
        return "common cause of " + listed([plant.names[k] for k in cause.targets], 3).replace("'", "")
    return name


def _time_of(plant: Plant | None, label: str) -> tuple[str, bool]:
    """The name of the time before a transition, and whether that is likely to be better if longer."""
    if plant is None:
        return label, True
    if label == CALENDARS:
        return "interval between " + ("tests" if plant.has_tests else "planned replacements"), False
    for timing in (timing for timing in plant.timings if timing.label == label):
        return timing.noun.format(_part_name(plant, timing.subject)), timing.role.is_failure
    return label, False


def cut_set_table(sources: Sources, t: float) -> Table | None:
    """The likeliest sets. Those that differ only in which copies they have are one row."""
    plant, year = sources.system.plant, sources.units.year
    if plant is None or len(plant.leaves) < 2:
        return None
    try:
        sets = sources.model.cut_sets(t=t)
    except UnsupportedError as error:
        return Table([], [], [error.explanation])
    kinds, headings = sets._kinds(_MOST_SETS), ["Parts that are down together"]
    rows = [[kind.name + (f" (each of {kind.ways:,} such sets)" if kind.ways > 1 else "")] for kind in kinds]
    if not any(math.isnan(kind.probability) for kind in kinds):
        is_yearly = year and math.isinf(t) and not plant.is_static and not plant.has_tests
        headings += ["Probability", *["Hours a year"] * bool(is_yearly)]
        for row, kind in zip(rows, kinds, strict=True):
            row.append(number(kind.probability, DIGITS))
            if is_yearly:
                row.append(number(kind.probability * HOURS_A_YEAR, DIGITS))
    when = "" if math.isinf(t) else f" Probabilities are those after the first {sources.units.span(t)}."
    count = (
        "A minimal cut set is a least set of parts that brings the system down. "
        f"It has {counted(sets.count, 'such set')}."
    )
    return Table(
        headings, rows, [count + when, *(note for note in sets.notes if "NaN" not in note)], first_number=1
    )
