"""A measure over time, with its error and the method that gave it."""

from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Curve:
    """`values` of `measure` at `times`, an estimate of each one's absolute `error`, and the `method`."""

    measure: str
    times: Floats
    values: Floats
    error: Floats
    method: str
    time_unit: str | None = None

    def __repr__(self) -> str:
        worst = self.error.max(initial=0)
        return (
            f"<Curve of {self.measure} at {self.times.size} times by {self.method}, error up to {worst:.1e}>"
        )

    def to_frame(self) -> "pd.DataFrame":
        """A table with the columns time, the measure's name, and error."""
        import pandas as pd

        return pd.DataFrame(
            {"time": self.times.ravel(), self.measure: self.values.ravel(), "error": self.error.ravel()}
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw it, on log axes where they suit. `style` goes to Matplotlib's `plot`. Returns the axes."""
        from relgraph.render.plots import plot_curve

        return plot_curve(self.measure, self.times, self.values, self.error, self.time_unit, ax, **style)
