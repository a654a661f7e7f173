"""The curves of a report: availability, reliability and the rate of failures."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.render.figures import Figure
from relgraph.report.horizons import Horizons, plot_times
from relgraph.report.sources import Sources
from relgraph.report.wording import margin
from relgraph.results.curve import Curve

# A probability that stays this near 1 is plotted by its complement.
_FLAT = 1e-3
_LOGARITHMIC = np.geomspace(1e-3, 1, 91)
_SIMULATED = np.linspace(0, 1, 61)
_SPIKE = 30

_WORDS = {
    "availability": ("Availability A(t)", "The chance that the system is up at time t."),
    "unavailability": (
        "Unavailability 1 − A(t)",
        "The chance that the system is down at time t. The availability A(t) is too near 1 to plot.",
    ),
    "reliability": ("Reliability R(t)", "The chance that the system has not yet failed by time t."),
    "unreliability": (
        "Unreliability 1 − R(t)",
        "The chance that the system has failed by time t. The reliability R(t) is too near 1 to plot.",
    ),
    "rocof": (
        "Failure frequency (ROCOF)",
        "The rate of jumps from up to down at time t. Failures at fixed instants do not show.",
    ),
    "expected_failures": (
        "Expected failures",
        "The mean number of failures by time t. Its slope is the failure frequency (ROCOF).",
    ),
}


def curve_figures(sources: Sources, horizons: Horizons) -> list[Figure]:
    """Each is solved or simulated."""
    return [
        _probability(sources, "availability", horizons.availability),
        _probability(sources, "reliability", horizons.reliability),
        _failures(sources, horizons.availability),
    ]


def _probability(sources: Sources, measure: str, horizon: float) -> Figure:
    curve = sources.curve(measure, plot_times(sources.model, horizon))
    if curve is None:
        figure = _simulated(sources, measure, horizon)
        if not _is_flat(figure.values) or figure.band is None:
            return figure
        title, caption = _WORDS[f"un{measure}"]
        band = 1 - figure.band[1], 1 - figure.band[0]
        return attrs.evolve(
            figure, title=title, caption=caption, measure=f"un{measure}", values=1 - figure.values, band=band
        )
    if _is_flat(curve.values):
        # The unreliability grows like a power of t, which is straight on two log axes.
        log_time = measure == "reliability"
        rest = sources.curve(f"un{measure}", horizon * _LOGARITHMIC if log_time else curve.times)
        if rest is not None and rest.values.any():
            return attrs.evolve(_exact(sources, rest), log_time=log_time, log_values=True)
    return _exact(sources, curve)


def _is_flat(values: Floats) -> bool:
    return bool(values.min() > 1 - _FLAT)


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
    long_run = sources.curve(curve.measure, np.array([math.inf])) if settles else None
    limit = math.nan if long_run is None else float(long_run.values[0])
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
    estimate, method = sources.estimate(measure, times)
    values, low, high = (np.asarray(part) for part in (estimate.value, estimate.low, estimate.high))
    title, caption = _WORDS[measure]
    return Figure(
        title=title,
        caption=caption,
        measure=measure,
        times=times,
        values=values,
        method=method,
        error=f"95% interval at each time, up to {margin((high - low).max())} wide",
        band=(low, high),
    )
