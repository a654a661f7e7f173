"""A picture of a few histories."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError
from relgraph.simulation.histories.replays import Histories
from relgraph.structure import Structure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer

_MOST_RUNS = 50
_MOST_STAYS = 1000
# The runs of an assembly with more states than this would seldom keep to as few as there are colours.
_MOST_STATES_NAMED = 256
# A legend's line holds about so many letters, and each entry takes some for its mark.
_LETTERS_A_LINE, _LETTERS_A_MARK, _MOST_COLUMNS = 90, 8, 5
_UP_COLOURS = ("#9ecae1", "#4292c6", "#08519c", "#a1d99b", "#41ab5d")
_DOWN_COLOURS = ("#d94801", "#fdae6b", "#7f2704", "#c51b8a")


class _Stays(NamedTuple):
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


def plot_histories(histories: Histories, runs: int, ax: "Axes | None") -> "Axes":
    """A bar for each of the first runs, with a mark at each failure. Long histories are cut short."""
    import matplotlib.pyplot as plt

    if not is_whole(runs) or not 1 <= runs <= _MOST_RUNS:
        raise ArgumentError(f"runs is {runs!r}. A plot shows from 1 to {_MOST_RUNS} histories.")
    runs, horizon, system = min(int(runs), histories.runs), histories.horizon, histories.subject.system
    structure, run, state, began, ended, failed, shown = _first_stays(histories, runs)
    if ax is None:
        ax = plt.subplots(figsize=(8, 2.2 + 0.35 * runs), layout="constrained")[1]
    handles: list[Artist | BarContainer] = []
    for label, colour, chosen in _kinds(structure, state):
        lengths = np.minimum(ended[chosen], shown) - began[chosen]
        bars = ax.barh(run[chosen] + 1, lengths, 0.55, began[chosen], color=colour, linewidth=0, label=label)
        handles.append(bars)
    if failed.any():
        handles += ax.plot(
            ended[failed], run[failed] + 0.62, "v", color="black", markersize=4, label="failure"
        )
    ax.set(xlim=(0, shown or 1), ylim=(runs + 0.5, 0.4), yticks=range(1, runs + 1), ylabel="run")
    ax.set_xlabel(f"time ({system.time_unit})" if system.time_unit else "time", parse_math=False)
    cut = f", up to {shown:.4g} of {horizon:g}" if shown < horizon else ""
    ax.set_title(f"Sample histories{f' of {system.name}' if system.name else ''}{cut}", parse_math=False)
    _add_legend(ax, handles)
    return ax


def _add_legend(ax: "Axes", handles: "list[Artist | BarContainer]") -> None:
    from matplotlib.transforms import ScaledTranslation

    widest = _LETTERS_A_MARK + max(len(str(handle.get_label())) for handle in handles)
    legend = ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans),
        ncols=min(max(_LETTERS_A_LINE // widest, 1), _MOST_COLUMNS),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _first_stays(histories: Histories, runs: int) -> _Stays:
    view = histories.view(_MOST_STATES_NAMED)
    changes, up = histories.changes(view, runs, _MOST_STAYS), view.names.structure.up
    shown = min((times[-1] for times, _ in changes if len(times) == _MOST_STAYS), default=histories.horizon)
    run = np.repeat(np.arange(runs), [len(times) for times, _ in changes])
    began, state = (np.concatenate(column) for column in zip(*changes, strict=True))
    is_last = np.append(np.diff(run) > 0, True)
    ended = np.where(is_last, np.inf, np.roll(began, -1))
    failed = up[state] & ~up[np.roll(state, -1)] & (ended <= shown)
    kept = began <= shown
    return _Stays(view.names.structure, run[kept], state[kept], began[kept], ended[kept], failed[kept], shown)


def _kinds(structure: Structure, state: Ints) -> list[tuple[str, str, Bools]]:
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
