"""The curves of a report: availability, reliability and the rate of failures."""

import math

import attrs
import numpy as np

from relgraph.render.figures import Figure
from relgraph.render.numbers import margin
from relgraph.report.horizons import Horizons, plot_times
from relgraph.report.sources import Sources
from relgraph.report.units import Units
from relgraph.results.curve import Curve

# A probability that stays this near 1 is plotted by its complement.
_FLAT = 1e-2
# The times of a simulated curve, as shares of its horizon.
_SIMULATED = np.linspace(0, 1, 41)[1:]
# From so many years on, the axis is in years.
_YEARS = 2
# A rate that peaks at so many times its limit gets a logarithmic axis.
_SPIKE = 30

_WORDS = {
    "availability": ("Availability A(t)", "The chance that the system is up at time t."),
    "unavailability": (
        "Unavailability 1 − A(t)",
        "The chance that the system is down at time t.",
    ),
    "reliability": ("Reliability R(t)", "The chance that the system has not yet failed by time t."),
    "unreliability": (
        "Unreliability 1 − R(t)",
        "The chance that the system has failed by time t.",
    ),
    "mean_unavailability": (
        "Mean unavailability",
        "The share of the time from 0 to t for which the system is down, on average.",
    ),
    "rocof": (
        "Failure frequency (ROCOF)",
        "How often the system goes down, around time t. Failures at fixed instants do not show.",
    ),
    "expected_failures": (
        "Expected failures",
        "The mean number of failures by time t. Its slope is the failure frequency (ROCOF).",
    ),
}


def curve_figures(sources: Sources, horizons: Horizons) -> list[Figure]:
    """Each is solved or simulated. A safety function needs only A(t), and without repairs that is R(t)."""
    plant = sources.system.plant
    if sources.is_safety_function:
        return [_in_years(_probability(sources, "availability", horizons.availability), sources.units)]
    is_repaired = plant.is_ever_restored if plant else bool(sources.system.structure.repairs.any())
    figures = [
        *([_probability(sources, "availability", horizons.availability)] if is_repaired else []),
        _probability(sources, "reliability", horizons.reliability),
        _failures(sources, horizons.availability),
    ]
    return [_in_years(figure, sources.units) for figure in figures]


def _in_years(figure: Figure, units: Units) -> Figure:
    if not units.year or figure.times[-1] < _YEARS * units.year:
        return attrs.evolve(figure, time_unit=units.time_unit)
    factor = units.year if figure.measure == "rocof" else 1.0
    values, limit = figure.values * factor, figure.limit and figure.limit * factor
    error = f"{figure.error}, per {units.time_unit}" if figure.measure == "rocof" else figure.error
    return attrs.evolve(
        figure, times=figure.times / units.year, time_unit="years", error=error, values=values, limit=limit
    )


def _probability(sources: Sources, measure: str, horizon: float) -> Figure:
    # The small side is solved first, as it keeps its digits.
    rest = sources.curve(f"un{measure}", plot_times(sources.model, horizon))
    if rest is None:
        # A mean over time needs far fewer runs than a value at an instant.
        figure = _simulated(
            sources, "mean_unavailability" if measure == "availability" else "unreliability", horizon
        )
        if measure == "availability" or figure.band is None or figure.values.max() < _FLAT:
            return figure
        title, caption = _WORDS[measure]
        band = 1 - figure.band[1], 1 - figure.band[0]
        return attrs.evolve(
            figure, title=title, caption=caption, measure=measure, values=1 - figure.values, band=band
        )
    if 0 < rest.values.max() < _FLAT or sources.is_safety_function:
        return _exact(sources, rest)
    return _exact(sources, attrs.evolve(rest, measure=measure, values=1 - rest.values))


def _failures(sources: Sources, horizon: float) -> Figure:
    curve = sources.curve("rocof", plot_times(sources.model, horizon))
    if curve is None:
        return _simulated(sources, "expected_failures", horizon)
    figure = _exact(sources, curve)
    # Infant mortality starts with a spike that would flatten the rest.
    finite = curve.values[np.isfinite(curve.values)]
    return attrs.evolve(figure, log_values=bool(figure.limit and finite.max() > _SPIKE * figure.limit))


def _exact(sources: Sources, curve: Curve) -> Figure:
    title, caption = _WORDS[curve.measure]
    settles = not curve.measure.endswith("reliability")
    long_run = sources.long_run(curve.measure) if settles else None
    limit = math.nan if long_run is None else long_run.value
    finite = np.isfinite(curve.values)
    low, high = curve.values[finite].min(), curve.values[finite].max()
    # A limit far from the curve would flatten it.
    near = limit > 0 and low - 2 * (high - low) <= limit <= high + 2 * (high - low)
    return Figure(
        title=title,
        caption=caption,
        measure=curve.measure,
        times=curve.times,
        values=curve.values,
        method=curve.method,
        error=f"estimated at {margin(curve.error[finite].max())} or less",
        limit=limit if near else None,
    )


def _simulated(sources: Sources, measure: str, horizon: float) -> Figure:
    times = horizon * _SIMULATED
    found = sources.simulated(measure, times)
    assert found.interval is not None
    values, low, high = (part[:, 0] for part in (found.values, found.interval.low, found.interval.high))
    title, caption = _WORDS[measure]
    return Figure(
        title=title,
        caption=caption,
        measure=measure,
        times=times,
        values=values,
        method=found.method,
        error=f"95% interval at each time, up to {margin((high - low).max())} wide",
        band=(low, high),
    )
