"""The few figures that open a report, chosen for the question that its reader has."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping

from relgraph._support.time_units import HOURS_A_YEAR, hours_in
from relgraph.errors import UnsupportedError
from relgraph.render.numbers import number
from relgraph.render.page import Entry
from relgraph.report.sources import Quantity, Sources
from relgraph.report.units import DIGITS, near_one, percent
from relgraph.results.safety import band

# An event that is rarer than this in a year is also given as one in so many years.
_RARE = 0.5


def headline(sources: Sources, mission: float, over_mission: Mapping[str, Quantity]) -> list[Entry]:
    """`over_mission` has the measures from 0 to the time `mission`."""
    plant, down = sources.system.plant, sources.long_run("unavailability")
    assert down is not None
    if plant is not None and plant.is_static:
        odds = f"1 in {number(1 / down.value, DIGITS)}" if 0 < down.value < _RARE else ""
        label = "Probability of the top event" if plant.is_fault_tree else "Probability of being down"
        return [_entry(label, down, note=odds), *_of_cut_sets(sources)]
    if sources.is_safety_function:
        return list(_of_a_safety_function(sources, mission, over_mission))
    if sources.wears_out:
        return list(_of_a_mission(sources, mission, over_mission))
    return [*_of_a_plant(sources, down), *_of_money(sources)]


def _plain(value: float) -> str:
    return number(value, DIGITS)


def _entry(label: str, quantity: Quantity, text: Callable[[float], str] = _plain, note: str = "") -> Entry:
    if quantity.interval is None:
        return Entry(label=label, value=text(quantity.value), note=note)
    low, high = sorted(quantity.interval, reverse=text is near_one)
    interval = f"95%: {text(low)} to {text(high)}"
    return Entry(label=label, value=text(quantity.value), note=note, method="simulation", error=interval)


def _finite(sources: Sources, name: str) -> Quantity | None:
    found = sources.long_run(name)
    return found if found and 0 < found.value < math.inf else None


def _time(sources: Sources, label: str, time: Quantity) -> Entry:
    natural, own = sources.units.natural(time.value), sources.units.own(time.value)
    return _entry(label, time, sources.units.natural, own if own != natural else "")


def _of_a_plant(sources: Sources, down: Quantity) -> Iterator[Entry]:
    units, failures = sources.units, sources.long_run("rocof")
    yield _entry(
        "Availability",
        down,
        near_one,
        f"unavailability {_plain(down.value)}" if 1e-7 <= down.value < 0.01 else "",
    )
    if (year := units.year) and failures:
        hours = f"{_plain(down.value * HOURS_A_YEAR)} h"
        other = units.natural(down.value * year) if down.value else hours
        yield _entry(
            "Down time a year", down, lambda own: f"{_plain(own * HOURS_A_YEAR)} h", other * (other != hours)
        )
        is_rare = 0 < failures.value * year < _RARE
        once = f"one in {units.natural(1 / failures.value)}" if is_rare else ""
        yield _entry("Failures a year", failures, lambda own: _plain(own * year), once)
    elif between := _finite(sources, "mtbf"):
        yield _time(sources, "Mean time between failures", between)
    if outage := _finite(sources, "mttr"):
        yield _time(sources, "Mean length of an outage", outage)
    if life := _finite(sources, "mttf"):
        yield _time(sources, "Mean time to the first failure", life)


def _of_a_safety_function(sources: Sources, mission: float, found: Mapping[str, Quantity]) -> Iterator[Entry]:
    pfd, rate = sources.long_run("unavailability"), sources.long_run("rocof")
    hours, span = hours_in(sources.units.time_unit) or 1.0, ""
    if sources.wears_out:
        pfd, rate, hours = found["mean_unavailability"], found["expected_failures"], hours * mission
        span = f" over the first {sources.units.span(mission)}"
    assert pfd is not None
    assert rate is not None
    pfh = Quantity(rate.value / hours, rate.interval and (rate.interval[0] / hours, rate.interval[1] / hours))

    def level(label: str, name: str, quantity: Quantity) -> Entry:
        words = band(name, *(quantity.interval or [quantity.value] * 2)).removesuffix(" band")
        return Entry(
            label=label, value=words or "not known", note=f"by {'PFH' if name == 'pfh' else 'PFDavg'} alone"
        )

    yield _entry(
        f"PFDavg{span}",
        pfd,
        _scientific,
        f"risk reduction factor {_plain(1 / pfd.value)}" if pfd.value else "",
    )
    yield level("SIL band, low demand", "pfd_avg", pfd)
    if sources.units.year or not sources.units.time_unit:
        yield _entry(
            f"PFH{span}", pfh, _scientific, "per hour" + ", if times are in hours" * (not sources.units.year)
        )
        yield level("SIL band, high demand", "pfh", pfh)
    yield from () if sources.wears_out else _of_money(sources)


def _scientific(value: float) -> str:
    return f"{value:.{DIGITS - 1}e}".replace("e-0", "e-") if 0 < value < math.inf else _plain(value)


def _of_cut_sets(sources: Sources) -> Iterator[Entry]:
    with contextlib.suppress(UnsupportedError):
        yield Entry(label="Minimal cut sets", value=number(min(sources.model.cut_sets().count, 1e300), 12))
        single = sources.model.cut_sets(1).count
        yield Entry(label="Single points of failure", value=f"{single:,}", note="events that suffice alone")


def _of_money(sources: Sources) -> Iterator[Entry]:
    year, unit = sources.units.year, sources.units.time_unit or "unit of time"
    if (made := sources.long_run("production_availability")) and (demand := sources.system.demand):
        lost = Quantity(1 - made.value, made.interval and (1 - made.interval[1], 1 - made.interval[0]))
        note = (
            f"{_plain(lost.value * HOURS_A_YEAR)} h of full output a year"
            if year
            else f"of a demand of {demand:g}"
        )
        yield _entry("Production lost", lost, percent, note)
    if cost := sources.long_run("cost_rate"):
        yield _entry(
            "Cost a year" if year else f"Cost per {unit}", cost, lambda own: _plain(own * (year or 1))
        )


def _of_a_mission(sources: Sources, mission: float, found: Mapping[str, Quantity]) -> Iterator[Entry]:
    span, plant, failed = sources.units.span(mission), sources.system.plant, found["unreliability"]
    if plant is not None and plant.is_fault_tree:
        yield _entry("Probability of the top event", found["unavailability"], note=f"after the first {span}")
    else:
        odds = f"1 in {_plain(1 / failed.value)}" if 0 < failed.value < 0.01 else ""
        yield _entry(
            f"Chance of failure in the first {span}", failed, percent if failed.value > 1e-4 else _plain, odds
        )
    yield _entry(f"Reliability over the first {span}", failed, near_one)
    if life := _finite(sources, "mttf"):
        yield _time(sources, "Mean time to failure", life)
    if found["expected_failures"].value > 1.01 * failed.value:
        yield _entry(f"Availability over the first {span}", found["mean_unavailability"], near_one)
        yield _entry(f"Failures in the first {span}", found["expected_failures"])
    if "expected_cost" in found:
        yield _entry(f"Cost of the first {span}", found["expected_cost"])
