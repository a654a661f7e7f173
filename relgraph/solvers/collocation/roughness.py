"""What a mesh aims at, how far a solution on it is from that, and where to cut it next."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.solvers.collocation.mesh import END, NARROWEST, NEGLIGIBLE_CHANCE, ORDER, RULE, Mesh, Unsuitable

# Rounds of cutting, after which the error is left as it is.
MOST_ROUNDS = 14
# The most numbers in the columns of all periods.
MOST_NUMBERS = 12_000_000
# A panel on which a column is small may err by this share of the goal, times the column's integral.
_SHARE_OF_A_PANEL = 0.03
# A rough panel is cut at up to so many kinks. With none, it is cut in two, or after an instant by a ladder.
_KINKS_AT_ONCE = 3
_LADDER, _RUNG_RATIO = np.array([1 / 9, 1 / 3]), 3.0
# A misfit this many times the allowed one is not cured by halving.
_VERY_ROUGH = 1e5
# A further round is not worth its work for a misfit within this factor. It counts in the error all the same.
_CLOSE_ENOUGH = 4.0
# From the nodes to their polynomial's values at the end and at the start.
_TO_ENDS = RULE.lagrange(np.array([1.0, 0.0])).T


@attrs.frozen
class Aim:
    """So many `periods`, or inf for the long run, to the relative error `goal` from `earliest` on.

    If it `is_thorough`, all but the mesh is taken to rounding, as values far below their neighbours need.
    """

    periods: float
    earliest: float
    goal: float
    is_thorough: bool = False

    @property
    def is_steady(self) -> bool:
        """Whether it is for the long run."""
        return self.periods == math.inf

    def covers(self, other: "Aim") -> bool:
        """Whether a solution for this aim serves the other."""
        is_long_enough = other.periods <= self.periods < math.inf or other.periods == self.periods
        return is_long_enough and self.earliest <= other.earliest and self.goal <= other.goal


class Kinks(NamedTuple):
    """The `instants` of a period; and the `times` at which a curve may bend, after so many `smoothings`.

    The sharpest come first.
    """

    instants: Floats
    times: Floats
    smoothings: Floats


class Roughness(NamedTuple):
    """By period, panel and column: the `misfit` to a polynomial, and the `integrals` that it is held against.

    `excess` is each panel's largest misfit over the allowed one.
    """

    misfit: Floats
    integrals: Floats
    excess: Floats


def roughness(columns: Floats, is_held: Bools, mesh: Mesh, aim: Aim) -> Roughness:
    """That of columns as in `Curves`.

    A peak of a flow may hide between nodes, but it is a step in the chance of the state that it leaves. That
    shows between the nodes, or at the ends of the panel.
    """
    nodes, sizes = columns[..., :ORDER], np.abs(columns[..., :ORDER])
    misfit = np.maximum(
        RULE.misfit(nodes), np.abs(nodes @ _TO_ENDS - columns[..., END:]).max(axis=-1) * is_held
    )
    masses = sizes @ RULE.weights * mesh.widths[:, None] + np.abs(columns[..., END]) * ~is_held
    integrals = np.repeat(masses.sum(axis=1, keepdims=True), mesh.size, axis=1)
    if not aim.is_steady:
        # Early in the first period only what has happened counts, and what soon follows.
        last = np.searchsorted(mesh.high, np.maximum(2 * mesh.high, aim.earliest))
        integrals[1] = masses[1].cumsum(axis=0)[np.minimum(last, mesh.size - 1)]
    integrals += NEGLIGIBLE_CHANCE / aim.goal
    allowed = aim.goal * np.maximum(sizes.max(axis=-1), _SHARE_OF_A_PANEL * integrals / mesh.widths[:, None])
    return Roughness(misfit, integrals, (misfit / allowed).max(axis=(0, 2)))


def refined(mesh: Mesh, excess: Floats, kinks: Kinks) -> Mesh:
    """The mesh with each panel cut whose `excess` is above 1, unless all are close to that."""
    if not np.isfinite(excess).all():
        raise Unsuitable("A density is infinite at a node.")
    if excess.max() < _CLOSE_ENOUGH:
        return mesh
    edges, gap = [np.zeros(0)], NARROWEST * mesh.period
    for panel in np.flatnonzero(excess > 1).tolist():
        (low, high), is_very_rough = mesh.edges[panel : panel + 2], excess[panel] > _VERY_ROUGH
        inside = (kinks.times > low + 2 * gap) & (kinks.times < high - 2 * gap)
        if inside.any():
            edges.append(kinks.times[inside][:_KINKS_AT_ONCE])
            if not is_very_rough:
                continue
        since = low - kinks.instants[kinks.instants <= low].max(initial=0)
        if 0 < _RUNG_RATIO * since < high - low:
            # What an instant sets off slows down with the time since.
            rungs = math.ceil(math.log1p((high - low) / since) / math.log(_RUNG_RATIO))
            fractions = (np.geomspace(since, since + high - low, rungs + 1)[1:-1] - since) / (high - low)
        elif not since or (np.abs(kinks.times - low) < gap).any():
            fractions = np.append(_LADDER, _LADDER / 9) if is_very_rough else _LADDER
        else:
            fractions = np.array([0.25, 0.5, 0.75] if is_very_rough else [0.5])
        edges.append(low + (high - low) * fractions)
    return mesh.with_edges(np.concatenate(edges))
