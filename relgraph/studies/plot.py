"""A picture of an objective about its best point."""

from typing import TYPE_CHECKING, cast

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.errors import ArgumentError, listed
from relgraph.studies.objective import Objective, Point
from relgraph.studies.reals import THOROUGH
from relgraph.studies.wholes import spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A whole parameter is drawn at no more values than this, as each takes a solve.
_MOST_WHOLE_VALUES = 80
# An axis is logarithmic if its ends differ by more than this factor.
_LOG_AXIS_RATIO = 100
_BEST_COLOUR = "#d94801"


def plot_objective(
    objective: Objective, best: Point, measure: str, parameter: str | None, ax: "Axes | None"
) -> "Axes":
    """A panel for one parameter, or for each."""
    import matplotlib.pyplot as plt

    names = list(objective.parameters(best))
    if (parameter is not None and parameter not in names) or (parameter is None and ax and len(names) > 1):
        raise ArgumentError(f"parameter is {parameter!r}. Choose among {listed(names, len(names))}.")
    shown = names if parameter is None else [parameter]
    panels = [ax]
    if ax is None:
        size = (2.4 + 3.6 * len(shown), 4)
        panels = list(plt.subplots(1, len(shown), figsize=size, layout="constrained", squeeze=False)[1][0])
    for name, panel in zip(shown, panels, strict=True):
        _draw(cast("Axes", panel), objective, best, name, measure)
    return cast("Axes", panels[0])


def _draw(ax: "Axes", objective: Objective, best: Point, name: str, measure: str) -> None:
    from matplotlib.ticker import MaxNLocator

    at, value = objective.parameters(best)[name], objective(*best)
    x, y = _section(objective, best, name)
    ax.plot(
        x,
        objective.sign * np.where(np.isfinite(y), y, np.nan),
        ".-" if name in objective.whole or objective.is_costly else "-",
    )
    ax.plot(
        at, objective.sign * value, "o", color=_BEST_COLOUR, label=f"best: {name} = {at:.6g}", clip_on=False
    )
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel(measure, parse_math=False)
    if name in objective.whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif x[0] > 0 and x[-1] > _LOG_AXIS_RATIO * x[0]:
        ax.set_xscale("log")
    # A measure often soars at one end, which would flatten the part that matters.
    rises = y[np.isfinite(y)] - value
    if np.isfinite(value) and 0 < (top := 2 * float(np.median(rises))) < rises.max() / 3:
        ax.set_ylim(*sorted(objective.sign * (value + top * np.array([-0.05, 1]))))
    ax.grid(alpha=0.3)
    for text in ax.legend().get_texts():
        text.set_parse_math(False)


def _section(objective: Objective, best: Point, name: str) -> tuple[Floats, Floats]:
    """The objective along one parameter, with the others as at the best point. No costly value is added."""
    parameters, count = objective.parameters(best), len(best.wholes)
    if objective.is_costly:
        tried = map(objective.parameters, objective.values)
        places = [other[name] for other in tried if other | {name: parameters[name]} == parameters]
    elif name in objective.whole:
        places = spaced(objective.whole[name], _MOST_WHOLE_VALUES)
    else:
        places = objective.real[name].grid(THOROUGH.steps).tolist()
    places = sorted({*places, parameters[name]})
    rows = [tuple((parameters | {name: place}).values()) for place in places]
    return np.array(places, dtype=float), np.array([objective(row[:count], row[count:]) for row in rows])
