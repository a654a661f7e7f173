"""The plots of a report, as SVG."""

import io
import threading
from typing import TYPE_CHECKING

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.user_warnings import collecting, warn
from relgraph.render.plots import label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _LEVEL = "#1f5fa8", "#555555"
# A log axis that spans more would flatten the part of the curve that matters.
_MOST_DECADES = 6
# A curve that varies by less is drawn as constant, so that the axis does not magnify its noise.
_ROUNDING = 1e-9
# Matplotlib has one set of settings for all threads.
_STYLING = threading.Lock()
_STYLE: dict[str, object] = {
    "svg.fonttype": "none",
    "font.size": 9,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
}


@attrs.frozen(eq=False, kw_only=True)
class Figure:
    """A measure over time. `band` holds the ends of simulated intervals, and `limit` the long-run value."""

    title: str
    caption: str
    measure: str
    times: Floats
    values: Floats
    method: str
    error: str
    band: tuple[Floats, Floats] | None = None
    limit: float | None = None
    time_unit: str | None = None
    log_values: bool = False


def draw_figure(figure: Figure, ax: "Axes") -> None:
    """Draw a figure on Matplotlib axes."""
    times, values = figure.times, figure.values
    ax.plot(times, values, color=_LINE, linewidth=1.5)
    if figure.band is not None:
        ax.fill_between(times, *figure.band, color=_LINE, alpha=0.22, linewidth=0, label="95% interval")
    if figure.limit is not None:
        ax.axhline(figure.limit, color=_LEVEL, linestyle="--", linewidth=0.9, label="long run")
    if figure.log_values:
        ax.set_yscale("log", nonpositive="mask")
        positive = values[np.isfinite(values) & (values > 0)]
        top = max(positive.max(), figure.limit or 0)
        ax.set_ylim(min(max(positive.min(), top / 10**_MOST_DECADES), top / 10) / 1.5, top * 3)
    elif figure.band is None and np.ptp(values) < _ROUNDING < values.min():
        ax.set_ylim(0, 1.08 * values.max())
    elif figure.measure not in ("availability", "reliability") or values.min() < 0.5:
        ax.set_ylim(0, 1.04 * ax.get_ylim()[1])
    ax.set_xlim(0, times[-1])
    label_axes(ax, figure.measure, figure.time_unit)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)


def figure_svg(figure: Figure) -> str:
    """A figure as an `<svg>` element, to go inside a page. The same figure gives the same text."""
    import matplotlib.figure
    import matplotlib.style

    document = io.StringIO()
    # The salt keeps the ids of one page's figures apart.
    style = ["default", {**_STYLE, "svg.hashsalt": figure.measure}]
    with _STYLING, matplotlib.style.context(style), collecting() as caught:  # type: ignore[arg-type]
        sheet = matplotlib.figure.Figure(figsize=(5.0, 2.9), layout="constrained")
        draw_figure(figure, sheet.subplots())
        sheet.savefig(document, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    for category, message in caught:
        # The text is set by the reader's browser, whatever fonts are here.
        if not message.startswith("Glyph "):
            warn(message, category)
    svg = document.getvalue()
    return svg[svg.index("<svg") :]
