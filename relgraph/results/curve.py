"""A measure over time, with its error and the method that gave it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs

from relgraph._support.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Curve:
    """A measure over time, with its error and the method that gave it. `Model.curve` makes one.

    Attributes
    ----------
    measure : str
        The measure's name.
    times, values : ndarray
        The times asked for, and the measure at each.
    error : ndarray
        An estimate of each value's absolute error.
    method : str
        The numerical method.
    time_unit : str or None
        The model's unit of time.

    Examples
    --------
    >>> import relgraph as rg
    >>> curve = rg.compile(rg.Component("pump", life=rg.Uniform(0, 100))).curve("reliability", [25, 50])
    >>> curve.values.round(6).tolist()
    [0.75, 0.5]
    """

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

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            With the columns "time", the measure's name, and "error".

        Examples
        --------
        >>> import relgraph as rg
        >>> curve = rg.compile(rg.Component("pump", life=rg.Uniform(0, 100))).curve("reliability", [25, 50])
        >>> list(curve.to_frame())
        ['time', 'reliability', 'error']
        """
        import pandas as pd

        return pd.DataFrame(
            {"time": self.times.ravel(), self.measure: self.values.ravel(), "error": self.error.ravel()}
        )

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve, on logarithmic axes where they suit it.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        **style
            Passed to Matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import relgraph as rg
        >>> curve = rg.compile(rg.Component("pump", life=rg.Uniform(0, 100))).curve("reliability", [25, 50])
        >>> ax = curve.plot(Figure().subplots(), color="black")
        """
        from relgraph.render.plots import plot_curve

        return plot_curve(self.measure, self.times, self.values, self.error, self.time_unit, ax, **style)
