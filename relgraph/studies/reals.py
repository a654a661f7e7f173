"""The least value of a function of real parameters in a box: scan, descend from the best dips, polish."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.studies.objective import Reals
from relgraph.studies.ranges import MOST_DECADES, Interval

Function: TypeAlias = Callable[[Reals], float]

# Values this close, relatively, differ only by the solvers' rounding.
ROUNDING = 1e-12
# Differences beyond this fraction of a value are never put down to noise.
_MOST_NOISE = 1e-7
# The most times that a descent is followed by scans along each parameter.
_MOST_ROUNDS = 4
# Starts differ by this share of some range, so that they do not all descend into one dip.
_APART = 0.15
# A scan whose best point is the nearest to 0 goes so many decades nearer.
_MORE_DECADES = 3
# The size of the first simplex, as a share of each range.
_SIMPLEX = 0.03
# Noise is measured over relative steps so small that the curvature adds only rounding.
_NOISE_STEP = 1e-7
# The relative widths of a stencil that are tried in turn.
_STENCIL_WIDTHS = (3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# A stencil reaches two widths to each side, and must stay well inside the box.
_STENCIL_ROOM = 2.5
# The rise over a stencil, in multiples of the noise, that needs no wider one; and the least that is of use.
_AMPLE_RISE, _LEAST_RISE = 1e6, 10


@attrs.frozen
class Effort:
    """Even steps of a scan, sampled points for each parameter, descents, and their relative tolerance."""

    steps: int
    samples: int
    descents: int
    tolerance: float


ROUGH = Effort(steps=12, samples=16, descents=1, tolerance=1e-3)
THOROUGH = Effort(steps=48, samples=64, descents=6, tolerance=1e-9)


def replaced(values: tuple[float, ...], index: int, value: float) -> Reals:
    """`values` with one of them changed."""
    return (*values[:index], value, *values[index + 1 :])


def least(function: Function, box: Sequence[Interval], effort: Effort, guess: Reals | None = None) -> Reals:
    """The best point found, which is no worse than `guess`."""
    if not box:
        return ()
    guesses = [] if guess is None else [guess]
    if len(box) == 1:
        return min([_along(function, (box[0].low,), 0, box[0], effort), *guesses], key=function)
    starts = [*_starts(function, box, effort), *guesses]
    best = min((_descended(function, box, start, ROUGH.tolerance) for start in starts), key=function)
    # A simplex stalls on a plateau or against a bound. A scan along each parameter frees it.
    for _ in range(_MOST_ROUNDS if effort is THOROUGH else 0):
        best = _descended(function, box, best, effort.tolerance)
        before = function(best)
        for index, interval in enumerate(box):
            best = min(best, _along(function, best, index, interval, effort), key=function)
        if not function(best) < before - ROUNDING * abs(before):
            break
    return best


def _along(function: Function, point: Reals, index: int, interval: Interval, effort: Effort) -> Reals:
    """The best point on the whole line through `point`."""

    def on_line(x: float) -> float:
        return function(replaced(point, index, float(x)))

    while True:
        grid = interval.grid(effort.steps)
        values = np.array([on_line(x) for x in grid])
        # The best may be nearer to 0 than the scan has gone.
        nearest, lowest = values[np.abs(grid) == interval.smallest].min(initial=math.inf), float(values.min())
        settled = nearest > lowest + ROUNDING * abs(lowest) or not math.isfinite(lowest)
        if settled or not interval.has_zero or interval.decades >= MOST_DECADES:
            break
        interval = attrs.evolve(interval, decades=interval.decades + _MORE_DECADES)
    dips = [_deepened(on_line, grid, values, at, effort.tolerance) for at in _dips(values)[: effort.descents]]
    return replaced(point, index, min([float(grid[np.argmin(values)]), *dips], key=on_line))


def _dips(values: Floats) -> list[int]:
    """The places of local minima that are more than rounding, the most promising first."""
    padded = np.pad(values, 1, mode="reflect")
    with np.errstate(invalid="ignore"):
        left, right = padded[:-2] - values, padded[2:] - values
        rise = np.maximum(left, right)
        found = np.flatnonzero((left >= 0) & (right >= 0) & (rise > ROUNDING * np.abs(values)))
    # A sharp dip may lie as far below its best point as the steeper side rises.
    promise = values[found] - np.where(np.isfinite(rise[found]), rise[found], 0.0) / 2
    lowest = found[np.argsort(values[found], kind="stable")[:1]]
    return list(dict.fromkeys([*lowest.tolist(), *found[np.argsort(promise, kind="stable")].tolist()]))


def _deepened(function: Callable[[float], float], grid: Floats, values: Floats, at: int, tol: float) -> float:
    """The bottom of the dip at one point of a grid, by Brent's method."""
    from scipy import optimize

    before, after = max(at - 1, 0), min(at + 1, len(grid) - 1)
    low, high = float(grid[before]), float(grid[after])
    middle = 1 + (grid[at] - low) / (high - low)
    known = {1.0: low, middle: float(grid[at]), 2.0: high}

    # Over [1, 2], SciPy's relative tolerance is a share of the bracket.
    def place(x: float) -> float:
        return known.get(x, min(max(low + (float(x) - 1) * (high - low), low), high))

    search = functools.partial(optimize.minimize_scalar, lambda x: function(place(x)))
    with np.errstate(invalid="ignore", over="ignore"):
        if values[at] < min(values[before], values[after]) and 1 < middle < 2:
            return place(search(bracket=(1.0, middle, 2.0), tol=tol).x)
        return place(search(bounds=(1.0, 2.0), options={"xatol": tol}).x)


def _starts(function: Function, box: Sequence[Interval], effort: Effort) -> list[Reals]:
    """The best of some well-spread points, no two of them close. Half are spread by ratios."""
    from scipy.stats import qmc

    shares = qmc.Halton(len(box), rng=0).random(effort.samples * len(box) // 2)
    points = [tuple(i.at(share) for i, share in zip(box, row, strict=True)) for row in shares.tolist()]
    points += map(tuple, qmc.scale(1 - shares, [i.low for i in box], [i.high for i in box]).tolist())
    starts: list[Reals] = []
    for point in sorted(points, key=function):
        if all(np.abs(_shares(box, point) - _shares(box, other)).max() > _APART for other in starts):
            starts.append(point)
        if len(starts) == effort.descents:
            break
    return starts


def _shares(box: Sequence[Interval], point: Reals) -> Floats:
    return np.array([interval.share(x) for interval, x in zip(box, point, strict=True)])


def _descended(function: Function, box: Sequence[Interval], start: Reals, tolerance: float) -> Reals:
    """Nelder and Mead's descent, which only compares values, so scale does not matter. Bounds reflect it."""
    from scipy import optimize

    def place(shares: Floats) -> Reals:
        mirrored = np.abs((shares + 1) % 2 - 1).tolist()
        return tuple(interval.at(share) for interval, share in zip(box, mirrored, strict=True))

    if not math.isfinite(function(start)):
        return start
    first = _shares(box, start)
    simplex = [first, *(first + np.diag(np.where(first < 0.5, _SIMPLEX, -_SIMPLEX)))]
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": math.inf, "adaptive": True}
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(lambda x: function(place(x)), first, method="Nelder-Mead", options=options)
    return min(start, place(found.x), key=function)


def noise(function: Function, box: Sequence[Interval], point: Reals) -> float:
    """How much the values about a point differ by chance, from second differences over tiny steps."""
    size, sides = abs(function(point)), []
    for direction in (_NOISE_STEP, -_NOISE_STEP) if box else ():
        steps = direction * np.arange(1, 6)[:, None] * _scales(box, point)
        inside = np.clip(point + steps, [i.low for i in box], [i.high for i in box])
        values = np.array([function(tuple(row)) for row in inside.tolist()])
        if np.isfinite(values).all():
            sides.append(float(np.abs(np.diff(values, 2)).max()))
    return min(2 * min(sides, default=0.0) + 4 * math.ulp(size), _MOST_NOISE * size)


def _scales(box: Sequence[Interval], point: Reals) -> Floats:
    return np.array([min(abs(x) or i.smallest, i.high - i.low) for i, x in zip(box, point, strict=True)])


def polished(function: Function, box: Sequence[Interval], point: Reals, slack: float) -> Reals:
    """Newton's step to where the slope is 0, if that is within `slack` as good.

    Comparing values finds a flat minimum to half the digits that they have. A slope over a wide stencil
    keeps most of them.
    """
    widths = [_stencil_width(function, box, point, index, slack) for index in range(len(box))]
    axes = np.diag(widths)[np.flatnonzero(widths)]

    def at(*steps: Floats) -> float:
        return function(tuple((point + np.sum(steps, axis=0)).tolist())) - function(point)

    slope = np.array([(8 * (at(a) - at(-a)) - (at(2 * a) - at(-2 * a))) / 12 for a in axes])
    curvature = np.diag([at(a) + at(-a) for a in axes])
    for (i, a), (j, b) in itertools.combinations(enumerate(axes), 2):
        curvature[i, j] = curvature[j, i] = (at(a, b) - at(a, -b) - at(-a, b) + at(-a, -b)) / 4
    if not (len(axes) and np.isfinite([slope, *curvature]).all() and np.linalg.eigvalsh(curvature)[0] > 0):
        return point
    step = -np.linalg.solve(curvature, slope)
    if np.abs(step).max() > 1 or at(step @ axes) > slack:
        return point
    return tuple((point + step @ axes).tolist())


def _stencil_width(
    function: Function, box: Sequence[Interval], point: Reals, index: int, slack: float
) -> float:
    """A step over which the function rises far above its noise, or 0 if there is none within the box."""
    x, scale = point[index], float(_scales(box, point)[index])
    room = min(x - box[index].low, box[index].high - x) / _STENCIL_ROOM
    width = rise = 0.0
    for share in _STENCIL_WIDTHS:
        width = min(share * scale, room)
        rise = sum(function(replaced(point, index, x + s * width)) - function(point) for s in (1, -1))
        if rise > _AMPLE_RISE * slack:
            break
    return width if rise > _LEAST_RISE * slack else 0.0
