"""Absolute errors in a profile's columns. They matter where a column is tiny, as in a far tail."""

from collections.abc import Callable

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph.numerics.panels import Function, gauss_nodes, graded


@attrs.frozen(eq=False, slots=False)
class ColumnNoise:
    """`at(x)` bounds the error of each column, and changes little between `cuts`.

    The errors of a fitted density mostly cancel in its integral, so `integral_bound(x)` bounds the error of a
    column's antiderivative. It is inf where nothing cancels. `atoms[k]` is the error of the atoms at
    `atom_times[k]`.
    """

    at: Function
    integral_bound: Function
    cuts: Floats
    atom_times: Floats
    atoms: Floats

    def up_to(self, x: Floats) -> Floats:
        """The error of each column's integral over [0, x], atoms included."""
        cuts, masses, integral_bounds = self._table
        panel = np.clip(cuts.searchsorted(x, side="left") - 1, 0, len(cuts) - 2)
        fraction = np.clip((x - cuts[panel]) / np.diff(cuts)[panel], 0, 1)[:, None]
        added = (
            np.vstack([np.zeros(masses.shape[1]), masses.cumsum(axis=0)])[panel] + fraction * masses[panel]
        )
        atoms = np.vstack([np.zeros(self.atoms.shape[1]), self.atoms]).cumsum(axis=0)
        smooth = np.minimum(added, 2 * integral_bounds[panel])
        return np.asarray(smooth + atoms[self.atom_times.searchsorted(x, side="right")])

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Cuts, the integral of `at` over each panel, and the largest swing up to each panel's end."""
        cuts = np.append(0.0, graded(np.unique(self.cuts[self.cuts > 0])))
        nodes, weights = gauss_nodes(cuts[:-1], cuts[1:])
        with np.errstate(all="ignore"):
            at, integral_bound = (
                f(nodes.ravel()).reshape(*nodes.shape, -1) for f in (self.at, self.integral_bound)
            )
        integral_bounds = np.maximum.accumulate(
            np.nan_to_num(integral_bound, nan=np.inf, posinf=np.inf).max(axis=1), axis=0
        )
        return cuts, np.einsum("pn,pnc->pc", weights, at), integral_bounds

    def after(self, age: float, survival: float) -> "ColumnNoise":
        """The noise of what is left at `age`, given the chance of lasting that long."""
        later = self.atom_times > age
        return ColumnNoise(
            lambda x: self.at(age + x) / survival,
            lambda x: self.integral_bound(age + x) / survival,
            np.append(self.cuts - age, age),
            self.atom_times[later] - age,
            self.atoms[later] / survival,
        )

    def at_random_instant(self, mean: float) -> "ColumnNoise":
        """The noise of each column's integral after x, over the `mean` stay."""
        cuts, masses, _ = self._table
        rests = masses[::-1].cumsum(axis=0)[::-1]

        def at(x: Floats) -> Floats:
            rest = rests[np.clip(cuts.searchsorted(x, side="right") - 1, 0, len(rests) - 1)]
            atoms = (self.atom_times > x[:, None]) @ self.atoms
            return np.asarray(
                (np.fmin(rest, 2 * self.integral_bound(x)) * (x < cuts[-1])[:, None] + atoms) / mean
            )

        columns = masses.shape[1]
        return ColumnNoise(
            at, lambda x: np.full((len(x), columns), np.inf), self.cuts, np.zeros(0), np.zeros((0, columns))
        )

    def times(self, product: Callable[[Floats, Floats], Floats], landmarks: Floats) -> "ColumnNoise":
        """The noise of `product(columns, x)`, which multiplies columns by chances."""
        return ColumnNoise(
            lambda x: product(self.at(x), x),
            lambda x: product(self.integral_bound(x), x),
            np.append(self.cuts, landmarks),
            self.atom_times,
            product(self.atoms, self.atom_times),
        )
