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
from relgraph.results.safety import (
    ALL_FAILURES,
    BAND_DIGITS,
    CAVEAT,
    ONLY_UNDETECTED,
    level,
    level_name,
    safe_level,
)

# An event that is rarer than this in a year is also given as one in so many years.
_RARE = 0.5
# A chance below this is hard to read from a percentage, so a note gives it in another form.
_SMALL = 0.01
# Below this, `near_one` already writes an availability as 1 less the unavailability.
_SHOWN_AS_COMPLEMENT = 1e-7
# A smaller chance is written with an exponent, as a percentage would be mostly zeros.
_LEAST_PERCENTAGE = 1e-4
# With so many expected failures for each first failure, repairs matter within a mission.
_REPEATED = 1.01
# A count of cut sets may be too large for a float.
_LARGEST_COUNT = 1e300
# The digits that a figure near the edge of a SIL band may need. Its inverse may need one more than it does.
_MORE_DIGITS = range(DIGITS, BAND_DIGITS + 2)


def headline(sources: Sources, mission: float, over_mission: Mapping[str, Quantity]) -> list[Entry]:
    """`over_mission` has the measures from 0 to the time `mission`."""
    plant, down = sources.system.plant, sources.long_run("unavailability")
    if down and plant is not None and plant.is_static:
        odds = f"1 in {number(1 / down.value, DIGITS)}" if 0 < down.value < _RARE else ""
        label = "Probability of the top event" if plant.is_fault_tree else "Probability of being down"
        return [_entry(label, down, note=odds), *_of_cut_sets(sources)]
    if sources.is_safety_function:
        return list(_of_a_safety_function(sources, down, mission, over_mission))
    if sources.wears_out or down is None:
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
    natural, as_given = sources.units.natural(time.value), sources.units.as_given(time.value)
    return _entry(label, time, sources.units.natural, as_given if as_given != natural else "")


def _of_a_plant(sources: Sources, down: Quantity) -> Iterator[Entry]:
    units, failures = sources.units, sources.long_run("rocof")
    yield _entry(
        "Availability",
        down,
        near_one,
        f"unavailability {_plain(down.value)}" if _SHOWN_AS_COMPLEMENT <= down.value < _SMALL else "",
    )
    if (year := units.year) and failures:
        hours = f"{_plain(down.value * HOURS_A_YEAR)} h"
        other = units.natural(down.value * year) if down.value else hours
        yield _entry(
            "Down time a year",
            down,
            lambda share: f"{_plain(share * HOURS_A_YEAR)} h",
            other * (other != hours),
        )
        is_rare = 0 < failures.value * year < _RARE
        once = f"one in {units.natural(1 / failures.value)}" if is_rare else ""
        yield _entry("Failures a year", failures, lambda rate: _plain(rate * year), once)
    elif between := _finite(sources, "mtbf"):
        yield _time(sources, "Mean time between failures", between)
    if outage := _finite(sources, "mttr"):
        yield _time(sources, "Mean length of an outage", outage)
    if life := _finite(sources, "mttf"):
        yield _time(sources, "Mean time to the first failure", life)


def safety_caveats(sources: Sources) -> list[str]:
    """What the figures that open the report of a safety function assume."""
    return [ALL_FAILURES, *[ONLY_UNDETECTED] * ("pfh_undetected" in sources.summary), CAVEAT]


def _of_a_safety_function(
    sources: Sources, down: Quantity | None, mission: float, found: Mapping[str, Quantity]
) -> Iterator[Entry]:
    hours, span = hours_in(sources.units.time_unit) or 1.0, ""
    if sources.wears_out or down is None:
        pfd, pfh = found["mean_unavailability"], found["expected_failures"].per(hours * mission)
        span = f" over the first {sources.units.span(mission)}"
    else:
        pfd, pfh = down, (sources.long_run("rocof") or Quantity(math.nan)).per(hours)
    factor = f"risk reduction factor {_risk_reduction(pfd)}" if pfd.value > 0 else ""
    yield from _with_band("pfd_avg", f"PFDavg{span}", pfd, factor, "SIL band, low demand", "by PFDavg alone")
    if sources.units.year or not sources.units.time_unit:
        unit = "per hour" + ", if times are in hours" * (not sources.units.year)
        note, basis = f"{unit}; all failures", "by PFH alone, with detected failures"
        yield from _with_band("pfh", f"PFH{span}", pfh, note, "SIL band, high demand", basis)
        if not sources.wears_out and (undetected := sources.long_run("pfh_undetected")):
            note, basis = f"{unit}; as in IEC 61508-6", "if a detected failure leads to the safe state"
            label = "SIL band, high demand (undetected)"
            yield from _with_band("pfh_undetected", "PFH (undetected)", undetected, note, label, basis)
    yield from () if sources.wears_out else _of_money(sources)


def _risk_reduction(pfd: Quantity) -> str:
    """1 / PFDavg, with enough digits that rounding does not move it out of its SIL band."""
    sil, factor = safe_level("pfd_avg", pfd.value, pfd.margin), 1 / pfd.value
    enough = (d for d in _MORE_DIGITS if level("pfd_avg", 1 / float(f"{factor:.{d}g}")) >= sil)
    return number(factor, next(enough, _MORE_DIGITS[-1]))


def _with_band(
    name: str, label: str, quantity: Quantity, note: str, band_label: str, basis: str
) -> tuple[Entry, Entry]:
    """A figure and its band. The figure gets more digits where fewer would round it out of that band."""
    sil = safe_level(name, quantity.value, quantity.margin)

    def text(value: float) -> str:
        if not 0 < value < math.inf:
            return _plain(value)
        texts = [f"{value:.{digits - 1}e}" for digits in _MORE_DIGITS]
        return next((t for t in texts if level(name, float(t)) >= sil), texts[-1]).replace("e-0", "e-")

    basis += "; on the safe side of an edge" * (sil < level(name, quantity.value))
    words = "not known" if math.isnan(quantity.value) else level_name(sil)
    return _entry(label, quantity, text, note), Entry(label=band_label, value=words, note=basis)


def _of_cut_sets(sources: Sources) -> Iterator[Entry]:
    with contextlib.suppress(UnsupportedError):
        yield Entry(
            label="Minimal cut sets", value=number(min(sources.model.cut_sets().count, _LARGEST_COUNT), 12)
        )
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
            "Cost a year" if year else f"Cost per {unit}", cost, lambda rate: _plain(rate * (year or 1))
        )


def _of_a_mission(sources: Sources, mission: float, found: Mapping[str, Quantity]) -> Iterator[Entry]:
    span, plant, failed = sources.units.span(mission), sources.system.plant, found["unreliability"]
    if plant is not None and plant.is_fault_tree:
        yield _entry("Probability of the top event", found["unavailability"], note=f"after the first {span}")
    else:
        odds = f"1 in {_plain(1 / failed.value)}" if 0 < failed.value < _SMALL else ""
        yield _entry(
            f"Chance of failure in the first {span}",
            failed,
            percent if failed.value > _LEAST_PERCENTAGE else _plain,
            odds,
        )
    yield _entry(f"Reliability over the first {span}", failed, near_one)
    if life := _finite(sources, "mttf"):
        yield _time(sources, "Mean time to failure", life)
    if found["expected_failures"].value > _REPEATED * failed.value or (plant and plant.endless_wear):
        yield _entry(f"Availability over the first {span}", found["mean_unavailability"], near_one)
        yield _entry(f"Failures in the first {span}", found["expected_failures"])
    if "expected_cost" in found:
        yield _entry(f"Cost of the first {span}", found["expected_cost"])
