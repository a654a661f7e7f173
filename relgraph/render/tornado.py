"""A tornado plot: a bar for each elasticity, the longest on top."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError
from relgraph.render.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Longer names would squeeze the bars.
_LONGEST_NAME = 40
_RISING, _FALLING = "#0072b2", "#d55e00"


def plot_tornado(
    names: Sequence[object],
    values: Floats,
    measure: str | None,
    ax: "Axes | None" = None,
    *,
    most: int = 25,
    title: str | None = None,
    figsize: tuple[float, float] | None = None,
    **style: Any,
) -> "Axes":
    """Draw the `most` largest values. `style` goes to Matplotlib's `barh`. Without `ax` a figure is made."""
    if not is_whole(most) or most < 1:
        raise ArgumentError(f"most is {most!r}. It must be a whole number of bars, 1 or more.")
    # In single precision, values that differ only by rounding tie, and keep their declared order.
    order = np.argsort(-np.abs(values.astype(np.float32)), kind="stable")[:most]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=figsize or (6.4, 1.4 + 0.3 * max(len(order), 3)), layout="constrained")[1]
    shown, places = values[order], np.arange(len(order))
    colours = [_RISING if value > 0 else _FALLING for value in shown]
    bars = ax.barh(places, shown, **{"color": colours, "height": 0.7, **style})
    ax.bar_label(bars, [f"{value:.3g}".replace("-", "−") for value in shown], padding=3, fontsize="small")
    ax.set_yticks(places, [_shortened(names[row]) for row in order], parse_math=False)
    ax.set_ylim(max(len(order), 1) - 0.4, -0.6)
    reach = 1.4 * np.abs(shown[np.isfinite(shown)]).max(initial=0) or 1.0
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color="black", linewidth=0.8)
    subject = (measure or "the measure").replace("_", " ")
    rest = f"\n(the {len(order)} largest of {len(values)})" if len(values) > most else ""
    ax.set_xlabel(f"elasticity of {subject} to the time scale{rest}")
    if title is not None:
        ax.set_title(title)
    ax.grid(visible=True, axis="x", alpha=0.3)
    ax.set_axisbelow(True)
    return ax


def _shortened(name: object) -> str:
    text = printable(name).replace("\n", " ")
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
