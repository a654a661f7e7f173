"""A picture of a few histories."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError
from relgraph.simulation.batches import Batch
from relgraph.structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RUNS = 50
_MOST_STAYS = 1000
_UP_COLOURS = ("#9ecae1", "#4292c6", "#08519c", "#a1d99b", "#41ab5d")
_DOWN_COLOURS = ("#d94801", "#fdae6b", "#7f2704", "#c51b8a")


class Stretches(NamedTuple):
    """For each stay: its run, its state in `structure`, its ends, and whether a failure ends it.

    All the runs are known up to the time `shown`.
    """

    structure: Structure
    run: Ints
    state: Ints
    began: Floats
    ended: Floats
    failed: Bools
    shown: float


def plot_histories(
    stretches_of: Callable[[int], Stretches],
    horizon: float,
    runs: int,
    name: str | None,
    time_unit: str | None,
    ax: "Axes | None",
) -> "Axes":
    """A bar for each of the first runs, with a mark at each failure. Long histories are cut short."""
    import matplotlib.pyplot as plt
    from matplotlib.transforms import ScaledTranslation

    if not is_whole(runs) or not 1 <= runs <= _MOST_RUNS:
        raise ArgumentError(f"runs is {runs!r}. A plot shows from 1 to {_MOST_RUNS} histories.")
    structure, run, state, began, ended, failed, shown = stretches_of(runs)
    runs = int(run.max()) + 1
    if ax is None:
        ax = plt.subplots(figsize=(8, 2.2 + 0.35 * runs), layout="constrained")[1]
    handles: list[Any] = []
    for label, colour, own in _kinds(structure, state):
        lengths = np.minimum(ended[own], shown) - began[own]
        bars = ax.barh(run[own] + 1, lengths, 0.55, began[own], color=colour, linewidth=0, label=label)
        handles.append(bars)
    if failed.any():
        handles += ax.plot(
            ended[failed], run[failed] + 0.62, "v", color="black", markersize=4, label="failure"
        )
    ax.set(xlim=(0, shown or 1), ylim=(runs + 0.5, 0.4), yticks=range(1, runs + 1), ylabel="run")
    ax.set_xlabel(f"time ({time_unit})" if time_unit else "time", parse_math=False)
    cut = f", up to {shown:.4g} of {horizon:g}" if shown < horizon else ""
    ax.set_title(f"Sample histories{f' of {name}' if name else ''}{cut}", parse_math=False)
    columns = min(max(90 // (8 + max(len(handle.get_label()) for handle in handles)), 1), 5)
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def walked_stretches(batch: Batch, runs: int, horizon: float) -> Stretches:
    """The stays of the first runs of a batch."""
    numbers, times, shown = [], [], horizon
    everyone = np.arange(batch.size)
    for step, stays in enumerate(batch.stays()):
        run = everyone[stays.runs]
        own = run < runs
        if not own.any():
            break
        if step == _MOST_STAYS:
            shown = float(stays.began[own].min())
            break
        numbers.append([run[own], stays.state[own], stays.edge[own]])
        times.append([stays.began[own], stays.began[own] + stays.length[own]])
    ends = np.hstack(times)
    (run, state, edge), (began, ended) = np.hstack(numbers)[:, ends[0] <= shown], ends[:, ends[0] <= shown]
    return Stretches(batch.tables.structure, run, state, began, ended, batch.tables.failure[edge], shown)


def _kinds(structure: Structure, state: Ints) -> list[tuple[str, str, Any]]:
    """A label, a colour and the stays of each state; or of up and down if the colours do not suffice."""
    seen = np.unique(state)
    sides = [
        (seen[structure.up[seen]], _UP_COLOURS, "up"),
        (seen[~structure.up[seen]], _DOWN_COLOURS, "down"),
    ]
    if any(len(states) > len(colours) for states, colours, _ in sides):
        return [(side, colours[0], np.isin(state, states)) for states, colours, side in sides if len(states)]
    return [
        (name if name == side else f"{name} ({side})", colour, state == number)
        for states, colours, side in sides
        for number, name, colour in zip(states, structure.names_of(states), colours, strict=False)
    ]
