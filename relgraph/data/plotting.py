"""Fitted laws over their Kaplan-Meier curves."""

import math
import os
import textwrap
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from relgraph._support.arrays import Bools, Floats
from relgraph.data.exits import Exit
from relgraph.data.log import Spells
from relgraph.data.remarks import counted, printable
from relgraph.errors import ArgumentError

_MOST_PANELS = 48
_MOST_STEPS = 2000
# Events whose middle half spans more than this factor need a logarithmic time axis.
_WIDE = 15


class Panel(NamedTuple):
    """One exit, with the spells of its state sorted by length."""

    title: str
    exit: Exit
    spells: Spells


def plot_fits(panels: Sequence[Panel], time_unit: str | None, path: str | os.PathLike[str] | None) -> Figure:
    """A figure with one panel for each exit, or for the busiest if there are too many."""
    shown = (
        panels if len(panels) <= _MOST_PANELS else sorted(panels, key=lambda p: -p.exit.events)[:_MOST_PANELS]
    )
    columns = min(len(shown), 2 if len(shown) <= 4 else 3 if len(shown) <= 12 else 4) or 1
    rows = math.ceil(len(shown) / columns) or 1
    # A figure that goes to a file needs no window, so pyplot does not hear of it.
    figure = (plt.figure if path is None else Figure)(
        figsize=(4.8 * columns, 3.5 * rows), layout="constrained"
    )
    for i, panel in enumerate(shown):
        ax = figure.add_subplot(rows, columns, i + 1)
        _draw(ax, panel)
        ax.set_xlabel(
            "time in the state" + (f" ({printable(time_unit)})" if time_unit else ""), parse_math=False
        )
        ax.set_ylabel("survival")
    if len(shown) < len(panels):
        figure.suptitle(f"The {len(shown)} commonest of {len(panels)} transitions")
    if path is not None:
        try:
            figure.savefig(path)
        except (OSError, ValueError) as error:
            raise ArgumentError(f"Cannot save the plot as {str(path)!r}: {error}") from None
    return figure


def _draw(ax: Axes, panel: Panel) -> None:
    lengths, taken = panel.spells.length, panel.spells.following == panel.exit.dst
    events, best = lengths[taken & (lengths > 0)], panel.exit.candidates[0].law()
    longest = lengths[-1] if lengths.any() else best.ppf(0.9)
    if len(events) > 3 and np.quantile(events, 0.75) > _WIDE * np.quantile(events, 0.25):
        ax.set_xscale("log")
        grid = np.geomspace(np.quantile(events, 0.005), longest, 300)
    else:
        grid = np.linspace(0, longest, 300)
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
    title = textwrap.fill(f"{panel.title[:90]} ({counted(panel.exit.events, 'event')})", 50)
    ax.set_title(title, fontsize="medium", parse_math=False)
    ax.set_xlim(grid[0], grid[-1])
    ax.legend(fontsize="small", frameon=False)
    ax.spines[["top", "right"]].set_visible(False)


def _kaplan_meier(lengths: Floats, taken: Bools, longest: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Times from 0 to `longest`, the estimate from each on, and Greenwood's 95% band on the log-log scale."""
    times, curves = np.unique(lengths[taken]), np.array([[0.0], [1], [1], [1]])
    if len(times):
        estimate = stats.ecdf(stats.CensoredData.right_censored(lengths, ~taken)).sf
        # The band is undefined where the estimate is 0 or 1, and SciPy warns of that.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            band = estimate.confidence_interval(method="log-log")
        steps = [np.nan_to_num(curve.evaluate(times)) for curve in (estimate, band.low, band.high)]
        curves = np.column_stack([curves, [times, *steps]])
    curves = curves[:, np.unique(np.linspace(0, len(times), _MOST_STEPS).round().astype(int))]
    times, survival, low, high = np.column_stack([curves, [longest, *curves[1:, -1]]])
    return times, survival, low, high
