"""Whether a fitted system is up as much as its log shows."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from relgraph._support.arrays import Bools
from relgraph.compiler import compile
from relgraph.data.spells.records import Spells
from relgraph.dsl.system import System
from relgraph.errors import UnsupportedError

# Two availabilities differ much if one is down this many times as long, or up if both are mostly down.
_MUCH = 1.25
# The model is solved for so many lengths of window at most. Units with similar windows share one.
_MOST_WINDOWS = 16


class Availability(NamedTuple):
    """The share of up time in the log, in the model over the same window, and in the model's long run.

    For visits, the first two are shares of the visits. Lives tell nothing of time down, so they are NaN.
    """

    observed: float
    window: float
    long_run: float

    def doubts(self, has_tails: bool) -> Iterator[str]:
        """A sentence for each figure that is far from another. A Markov chain has no tails to doubt."""
        if math.isnan(self.observed):
            return
        if math.isnan(self.window):
            yield "The model cannot be solved over the window, so it was not checked against the log."
        if _differ(self.observed, self.window):
            yield (
                f"The model and the log differ much: over the same window the model is down "
                f"{_down(self.window)} of the time, and the log {_down(self.observed)}. Look at the plot, "
                "and try other laws."
            )
        if _differ(self.window, self.long_run) and has_tails:
            yield (
                f"In the long run the model is down {_down(self.long_run)} of the time, against "
                f"{_down(self.window)} over the window. The long run rests on the laws' tails, beyond what "
                "the log has seen, so trust it less."
            )


def availability_of(
    system: System, spells: Spells, names: Sequence[str], up: Bools, aged: bool
) -> Availability:
    """Compare a system with its spells. If the units are `aged`, the window is a stretch of the long run."""
    observed = float(spells.length[up[spells.state]].sum() / spells.length.sum())
    model = compile(system, tol=1e-6)
    long_run = model.availability()
    if aged and nx.is_strongly_connected(model.graph):
        return Availability(observed, long_run, long_run)
    opening = spells.opening()
    windows = np.add.reduceat(spells.length, np.flatnonzero(opening))
    # The model starts in each state as often as the units did, weighted by how long they were observed.
    time_from = np.bincount(spells.state[opening], windows) / windows.sum()
    start = {names[state]: float(share) for state, share in enumerate(time_from) if share}
    windows = np.sort(windows[windows > 0])
    groups = np.array_split(windows, min(_MOST_WINDOWS, len(windows)))
    lengths = [float(f"{group @ group / group.sum():.12g}") for group in groups]
    try:
        shares = model.mean_availability(lengths, start=start)
    except UnsupportedError:
        return Availability(observed, math.nan, long_run)
    return Availability(
        observed, float(np.average(shares, weights=[group.sum() for group in groups])), long_run
    )


def _differ(a: float, b: float) -> bool:
    low, high = sorted((1 - a, 1 - b) if a + b > 1 else (a, b))
    return high > _MUCH * low


def _down(availability: float) -> str:
    return f"{100 * (1 - availability):.3g}%"
