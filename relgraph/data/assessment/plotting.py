"""Fitted laws over their Kaplan-Meier curves, and a fitted chain over what its visits found."""

import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from relgraph._support.arrays import Bools, Floats
from relgraph._support.user_warnings import collecting
from relgraph.data.fitting.exits import Exit
from relgraph.data.fitting.visits import Prevalence
from relgraph.data.remarks import counted, printable
from relgraph.data.spells.records import Spells
from relgraph.errors import ArgumentError

# More panels, steps of a curve or groups of visits than these could not be read.
_MOST_PANELS, _MOST_STEPS, _MOST_POINTS = 48, 2000, 25
_CURVE_POINTS = 300
# In letters: where a panel's title is cut off, and where it wraps.
_LONGEST_TITLE, _TITLE_WIDTH = 90, 50
# Events whose middle half spans more than this factor need a logarithmic time axis.
_WIDE = 15


class ExitPanel(NamedTuple):
    """What one panel shows: an exit, with the spells of its state sorted by length."""

    title: str
    exit: Exit
    spells: Spells


def plot_fits(
    panels: Sequence[ExitPanel], time_unit: str | None, path: str | os.PathLike[str] | None
) -> Figure:
    """A figure with one panel for each exit, or for the busiest if there are too many."""
    shown = (
        panels if len(panels) <= _MOST_PANELS else sorted(panels, key=lambda p: -p.exit.events)[:_MOST_PANELS]
    )
    figure, axes = _figure(len(shown), path)
    for ax, panel in zip(axes, shown, strict=True):
        _draw(ax, panel)
        _label(ax, "time in the state", time_unit, "survival")
    if len(shown) < len(panels):
        figure.suptitle(f"The {len(shown)} commonest of {len(panels)} transitions")
    return _saved(figure, path)


def plot_prevalence(
    found: Prevalence, names: Mapping[int, str], time_unit: str | None, path: str | os.PathLike[str] | None
) -> Figure:
    """For each state, the share of the visits that found it and the share that the chain expects."""
    figure, axes = _figure(len(names), path)
    ordered = np.argsort(found.time)
    edges = np.unique(np.quantile(found.time, np.linspace(0, 1, _MOST_POINTS + 1)[1:], method="nearest"))
    groups = [
        rows for rows in np.split(ordered, np.searchsorted(found.time[ordered], edges, "right")) if len(rows)
    ]
    times, sizes = [found.time[rows].mean() for rows in groups], np.array([len(rows) for rows in groups])
    for ax, (state, name) in zip(axes, names.items(), strict=True):
        seen = np.array([(found.state[rows] == state).sum() for rows in groups])
        # Clopper and Pearson's interval.
        low = np.nan_to_num(stats.beta.ppf(0.025, seen, sizes - seen + 1))
        high = np.nan_to_num(stats.beta.ppf(0.975, seen + 1, sizes - seen), nan=1)
        ax.plot([times, times], [low, high], color="0.75", linewidth=1.1)
        ax.plot(times, seen / sizes, "o", color="0.2", markersize=3.5, label="found, 95% interval")
        expected = [found.expected[rows, state].mean() for rows in groups]
        ax.plot(times, expected, color="C0", linewidth=1.8, label="Markov chain")
        ax.set_title(
            textwrap.fill(printable(name)[:_LONGEST_TITLE], _TITLE_WIDTH), fontsize="medium", parse_math=False
        )
        _label(ax, "time since the first visit", time_unit, "share of the visits")
    return _saved(figure, path)


def _figure(count: int, path: str | os.PathLike[str] | None) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2 if count <= 4 else 3 if count <= 12 else 4) or 1
    rows = math.ceil(count / columns) or 1
    # A figure that goes to a file needs no window, so it is made without pyplot.
    figure = (plt.figure if path is None else Figure)(
        figsize=(4.8 * columns, 3.5 * rows), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _label(ax: Axes, time: str, time_unit: str | None, share: str) -> None:
    ax.set_xlabel(time + (f" ({printable(time_unit)})" if time_unit else ""), parse_math=False)
    ax.set_ylabel(share)
    ax.legend(fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)


def _saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        try:
            figure.savefig(path)
        except (OSError, ValueError) as error:
            raise ArgumentError(f"Cannot save the plot as {str(path)!r}: {error}") from None
    return figure


def _draw(ax: Axes, panel: ExitPanel) -> None:
    lengths, taken = panel.spells.length, panel.spells.following == panel.exit.dst
    events, best = lengths[taken & (lengths > 0)], panel.exit.candidates[0].law()
    longest = lengths[-1] if lengths.any() else best.ppf(0.9)
    if len(events) > 3 and np.quantile(events, 0.75) > _WIDE * np.quantile(events, 0.25):
        ax.set_xscale("log")
        grid = np.geomspace(np.quantile(events, 0.005), longest, _CURVE_POINTS)
    else:
        grid = np.linspace(0, longest, _CURVE_POINTS)
    times, survival, low, high = _kaplan_meier(lengths, taken, longest)
    ax.fill_between(times, low, high, step="post", color="0.88", linewidth=0)
    ax.step(times, survival, where="post", color="0.2", linewidth=1.1, label="Kaplan-Meier, 95% band")
    ax.plot(grid, best.sf(grid), color="C0", linewidth=1.8, label=best._label())
    for second in panel.exit.candidates[1:2]:
        ax.plot(
            grid,
            second.law().sf(grid),
            "--",
            color="C1",
            linewidth=1.2,
            label=f"runner-up: {second.family.name}",
        )
    title = textwrap.fill(
        f"{panel.title[:_LONGEST_TITLE]} ({counted(panel.exit.events, 'event')})", _TITLE_WIDTH
    )
    ax.set_title(title, fontsize="medium", parse_math=False)
    ax.set_xlim(grid[0], grid[-1])


def _kaplan_meier(lengths: Floats, taken: Bools, longest: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Times from 0 to `longest`, the estimate from each on, and Greenwood's 95% band on the log-log scale."""
    times, curves = np.unique(lengths[taken]), np.array([[0.0], [1], [1], [1]])
    if len(times):
        estimate = stats.ecdf(stats.CensoredData.right_censored(lengths, ~taken)).sf
        # The band is undefined where the estimate is 0 or 1, and SciPy warns of that.
        with collecting():
            band = estimate.confidence_interval(method="log-log")
        steps = [np.nan_to_num(curve.evaluate(times)) for curve in (estimate, band.low, band.high)]
        curves = np.column_stack([curves, [times, *steps]])
    curves = curves[:, np.unique(np.linspace(0, len(times), _MOST_STEPS).round().astype(int))]
    times, survival, low, high = np.column_stack([curves, [longest, *curves[1:, -1]]])
    return times, survival, low, high
