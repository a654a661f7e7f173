"""Expand a solution's transform by delay, to undo the filter's smoothing of jumps and kinks.

With each profile split into smooth pieces that start at its breaks, the solution is Σ exp(-s D) x_D(s)
over sums D of breaks, and each x_D is the transform of a function that is smooth after 0. Summing all of
them would cancel badly. But the filter only spoils the terms whose D lies within its window of t. Those
are inverted exactly, near their own origin, and put in place of their filtered selves. No common step
of the fixed times is needed.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.work import spend
from relgraph.kernel.profile import Profile
from relgraph.numerics.fourier import BromwichLine, Filter, blocks, octaves
from relgraph.solvers.renewal.equation import RenewalEquation

# Limits on the size of an expansion: its links, the candidates weighed for one level, and its levels.
_MOST_LINKS = 150_000
_MOST_CANDIDATES = 4_000_000
_MOST_LEVELS = 30_000
# Sums of the same delays in another order differ by less than this fraction.
_SAME_TIME = 4e-14
# Stands for the limit from the right at a delay.
JUST_AFTER = 1e-200
# The rows of `KinkCorrection.weights`.
VALUE, MAIN, LOCAL, ALIAS = range(4)
# One level keeps only its strongest links, so that some are left for later levels.
_MOST_LINKS_IN_A_LEVEL = _MOST_LINKS // 5
# Offsets within this ratio are inverted on one contour.
_OFFSET_RATIO = 4
# Aliasing is measured a window over this before the delay, where the term is truly 0.
_ALIAS_PROBE = 1.2
# The work of a level's calls, of one number in the expansion, and of the weights for one offset and point.
_WORK_OF_A_LEVEL, _WORK_OF_A_NUMBER, _WORK_OF_WEIGHTS = 1e-4, 1.5e-8, 8e-8


@attrs.frozen(eq=False)
class DelayedKernel:
    """A kernel at some points: the `columns` and `leak` without delay, and the terms that have one.

    Term q belongs to period `periods[q]`, whose columns it has as `values[q]`. `delays[q]` has an entry
    for each axis of time.
    """

    columns: Complexes
    leak: Complexes
    periods: list[int]
    delays: list[tuple[float, ...]]
    values: list[Complexes]

    def at(self, part: slice) -> "DelayedKernel":
        """The same at some of the points."""
        values = [value[:, part] for value in self.values]
        return DelayedKernel(self.columns[:, part], self.leak[:, part], self.periods, self.delays, values)


def split(profile: Profile, lines: list[BromwichLine], by_delay: bool) -> tuple[Complexes, Complexes | None]:
    """A profile's pieces on these lines, or else the whole as one piece, with its leak."""
    if by_delay and len(profile.delays):
        return np.concatenate([profile.pieces(line) for line in lines], axis=2), None
    columns, leaks = zip(*(profile.transform(line) for line in lines), strict=True)
    return np.hstack(columns)[None], np.concatenate(leaks)


@attrs.frozen(eq=False)
class ExpansionLevel:
    """Link k adds term `terms[k]` to node `parents[k]` of the level before, giving `children[k]`.

    Links are ordered by child. `delays` has a row for each child, and `wanted` marks those to report.
    """

    parents: Ints
    terms: Ints
    children: Ints
    delays: Floats
    wanted: Bools


class _Response:
    """What the start, and each delayed term, leads to before the next delay.

    `entries[q]` is the rate of entering each period that has delayed terms, and `earned[q]` the reward.
    The start comes last.
    """

    def __init__(self, equation: RenewalEquation, terms: DelayedKernel) -> None:
        process, points = equation.process, terms.columns.shape[1]
        delaying, self.slot = np.unique(terms.periods, return_inverse=True)
        start = np.zeros((len(process.profiles), len(terms.periods) + 1, points), dtype=complex)
        start[:, -1] = process.start[:, None]
        direct = np.zeros((equation.rewards.shape[1], len(terms.periods) + 1, points), dtype=complex)
        for slot, period in enumerate(delaying):
            which, columns = np.flatnonzero(self.slot == slot), process.columns_of(period)
            values = np.stack([terms.values[q] for q in which], axis=1).reshape(
                columns.stop - columns.start, -1
            )
            start[:, which] = (process.jumps[columns].T @ values).reshape(-1, len(which), points)
            direct[:, which] = (equation.rewards[columns].T @ values).reshape(-1, len(which), points)
        entries = equation.entries_into(terms.columns, terms.leak, start)[0]
        self.entries = entries[delaying].transpose(1, 0, 2)
        self.earned = (direct + equation.earned(terms.columns, entries)).transpose(1, 0, 2)


class DelayExpansion:
    """The sums of delays that matter near some times, found from the sizes of the terms at one point.

    `scale` turns a reward's transform there into the size of its effect, and effects under `least` are
    left out. `near(delays)` says which are within a window. Nothing past `horizon` can matter.
    """

    def __init__(
        self,
        equation: RenewalEquation,
        probe: DelayedKernel,
        scale: float,
        least: float,
        horizon: Floats,
        near: "WindowTest",
    ) -> None:
        self.equation = equation
        levels = list(self._grow(probe, scale, least, horizon, near)) if probe.periods else []
        self.levels = _without_dead_ends(levels)
        self.delays = np.vstack([np.zeros((0, len(horizon))), *(g.delays[g.wanted] for g in self.levels)])
        width = len(set(probe.periods)) + equation.rewards.shape[1]
        rows = len(equation.process.profiles) + equation.rewards.shape[0]
        widest = max((len(g.parents) for g in self.levels), default=0)
        self.memory = 2 * widest * width + 2 * len(probe.periods) * rows + len(self.delays) * width
        self.work = sum(len(g.parents) + 1 for g in self.levels) * width + len(probe.periods) * rows

    def _grow(
        self, probe: DelayedKernel, scale: float, least: float, horizon: Floats, near: "WindowTest"
    ) -> Iterator[ExpansionLevel]:
        response = _Response(self.equation, probe)
        entries = np.abs(response.entries[..., 0])
        earned = scale * np.abs(response.earned[..., 0]).max(axis=1)
        # A term matters by what it earns itself, or by the most that a term after it may earn.
        effect = np.maximum(earned[:-1], entries[:-1].max(axis=1) * earned[:-1].max())
        steps = np.array(probe.delays)
        delays, sizes, links = np.zeros((1, len(horizon))), entries[-1:], 0
        for _ in range(_MOST_LEVELS):
            strongest = np.argsort(-sizes.max(axis=1))[: _MOST_CANDIDATES // len(steps)]
            spend(_WORK_OF_A_LEVEL + _WORK_OF_A_NUMBER * len(strongest) * len(steps))
            effects = sizes[strongest][:, response.slot] * effect
            parents, terms = np.nonzero(
                (effects > least) & (delays[strongest, None] + steps <= horizon).all(axis=2)
            )
            if len(terms) > _MOST_LINKS_IN_A_LEVEL:
                kept = np.argsort(-effects[parents, terms])[:_MOST_LINKS_IN_A_LEVEL]
                parents, terms = parents[kept], terms[kept]
            parents, links = strongest[parents], links + len(terms)
            if not len(terms) or links > _MOST_LINKS:
                return
            sums = delays[parents] + steps[terms]
            # A complex key holds the delays on both axes, so that one sort finds the equal sums.
            keys = np.rint(sums / (_SAME_TIME * horizon)) @ np.array([1, 1j])[: len(horizon)]
            _, first, children = np.unique(keys, return_index=True, return_inverse=True)
            order = np.argsort(children, kind="stable")
            level = ExpansionLevel(
                parents[order], terms[order], children[order], sums[first], near(sums[first])
            )
            factors = sizes[level.parents, response.slot[level.terms]]
            delays, sizes = level.delays, _by_child(level, factors[:, None] * entries[level.terms])
            yield level

    def evaluate(self, terms: DelayedKernel) -> Complexes:
        """x_D for each of `delays`, with the axes delay, quantity and point."""
        points = terms.columns.shape[1]
        result = np.empty((len(self.delays), self.equation.rewards.shape[1], points), dtype=complex)
        for part in blocks(points, self.memory // 4):
            spend(
                _WORK_OF_A_LEVEL * len(self.levels) + _WORK_OF_A_NUMBER * self.work * (part.stop - part.start)
            )
            response = _Response(self.equation, terms.at(part))
            entries, done = response.entries[-1:], 0
            for level in self.levels:
                factors = entries[level.parents, response.slot[level.terms]][:, None]
                entries = _by_child(level, factors * response.entries[level.terms])
                if count := int(level.wanted.sum()):
                    earned = _by_child(level, factors * response.earned[level.terms])
                    result[done : done + count, :, part] = earned[level.wanted]
                    done += count
        return result


@attrs.frozen(eq=False)
class WindowTest:
    """Tests sums of delays for lying within the window of one of the ordered times, on each axis."""

    times: list[Floats]
    windows: list[float]

    def __call__(self, delays: Floats) -> Bools:
        """A mask over the rows of `delays`."""
        near = np.ones(len(delays), dtype=bool)
        for t, window, delay in zip(self.times, self.windows, delays.T, strict=True):
            near &= np.searchsorted(t, delay + window) > np.searchsorted(t, delay - window, side="right")
        return near


def _by_child(level: ExpansionLevel, values: np.ndarray) -> np.ndarray:
    """The sum of the links' rows of `values` for each child."""
    count = len(values)
    if count == len(level.delays):
        return values
    bounds = np.searchsorted(level.children, np.arange(len(level.delays) + 1))
    summing = sparse.csr_array((np.ones(count), np.arange(count), bounds), shape=(len(bounds) - 1, count))
    return np.reshape(summing @ values.reshape(count, -1), (-1, *values.shape[1:]))


def _without_dead_ends(levels: list[ExpansionLevel]) -> list[ExpansionLevel]:
    """Keep only the nodes that are wanted, or that lead to one that is."""
    kept: list[ExpansionLevel] = []
    for level in reversed(levels):
        needed = level.wanted.copy()
        if kept:
            needed[kept[-1].parents] = True
        if needed.any():
            number, links = np.cumsum(needed) - 1, needed[level.children]
            if kept:
                kept[-1] = attrs.evolve(kept[-1], parents=number[kept[-1].parents])
            parents, terms, children = level.parents[links], level.terms[links], level.children[links]
            kept.append(
                ExpansionLevel(parents, terms, number[children], level.delays[needed], level.wanted[needed])
            )
    return kept[::-1]


def offsets_from(t: Floats, delays: Floats, at_delay: float, scale: Floats) -> Floats:
    """t - delays, with `at_delay` wherever the two differ by no more than the rounding of `scale`."""
    offsets = t - delays
    return np.where(np.abs(offsets) <= _SAME_TIME * scale, at_delay, offsets)


class KinkCorrection:
    """The lines and weights that turn x_D into its exact inverse less its filtered one, at given offsets.

    A term may grow fast, so that later times alias in. It is 0 before its delay, so what a line gives
    there measures that.
    """

    def __init__(self, main: Filter, offsets: Floats, sharpness: float) -> None:
        self.offsets, after = offsets, np.unique(offsets[offsets > 0])
        self.lines, self._filters, self._served = [main.local_line()], [main], [np.arange(len(offsets))]
        for run in octaves(after, _OFFSET_RATIO):
            first, last = after[run][[0, -1]]
            window = min(first, last / 2) / sharpness
            self._filters.append(Filter(last, window, main.precision.for_growth(), max(main.tilt, 0)))
            self.lines.append(self._filters[-1].line())
            self._served.append(np.flatnonzero((offsets >= first) & (offsets <= last)))
        self.points = np.concatenate([line.points for line in self.lines])

    def weights(self, numbers_each: int = 1) -> Iterator[tuple[Ints, slice, Complexes]]:
        """Some of the offsets, a run of `points`, and the weights there, with axes offset, row and point.

        The rows are `VALUE`, the bands of the `MAIN` filter and of the `LOCAL` ones, and `ALIAS`.
        """
        done = 0
        for line, line_filter, served in zip(self.lines, self._filters, self._served, strict=True):
            is_main = line is self.lines[0]
            value, band = line_filter.weights(line) * (-1 if is_main else 1)
            before = value * np.exp(-1j * line.points.imag * line_filter.window / _ALIAS_PROBE)
            for part in blocks(len(served), (4 + numbers_each) * line.count):
                offsets = self.offsets[served[part]]
                spend(_WORK_OF_WEIGHTS * len(offsets) * line.count)
                weights = np.zeros((len(offsets), 4, line.count), dtype=complex)
                exponentials = line.exponentials(offsets)
                weights[:, VALUE], weights[:, MAIN if is_main else LOCAL] = (
                    value * exponentials,
                    band * exponentials,
                )
                weights[:, ALIAS] = np.outer(np.exp(line.damping * offsets), before)
                yield served[part], slice(done, done + line.count), weights
            done += line.count
