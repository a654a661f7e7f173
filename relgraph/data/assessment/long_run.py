"""Availability and MTTF for many draws of a fitted system at once.

Both need only the embedded chain and the mean time in each state. Compiling a model for each draw would give
the same, and take a hundred times as long.
"""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.fitting.draws import FamilyDraws, laws_of
from relgraph.data.fitting.families import EXPONENTIAL
from relgraph.data.fitting.fitted import Fitted

MEASURES = ("availability", "unavailability", "mttf")

# The grid runs this far each way in log time. A wide lognormal has its mean far out.
_LOG_REACH = 120
# The sizes of grid that are tried in turn, until a run has settled.
_NODES = (96, 192, 384, 768, 1536)
# The chances of a race's exits must sum to 1 within this, which tests the quadrature.
_TOLERANCE = 1e-6
# This bounds the memory of the arrays of runs by nodes.
_RUNS_AT_ONCE = 200
# A log survival is kept above this, so that taking it out of a sum again gives no NaN.
_LEAST_LOG_SF = -1e4
# The dense middle of the grid is at most this wide in log time.
_WIDEST_CORE = 2


def long_run_values(
    fitted: Fitted,
    measure: str,
    draws: Mapping[tuple[int, int], Sequence[FamilyDraws]],
    shares: Mapping[int, Floats],
    runs: int,
) -> Floats | None:
    """One of `MEASURES` in each run, or NaN where its race could not be resolved.

    `shares` has the chances of the exits of the states that take no time. None if the measure depends on
    where the system ends up, or is infinite.
    """
    if (states := _states(fitted, measure)) is None:
        return None
    number = {state: i for i, state in enumerate(states)}
    means, chances = np.zeros((runs, len(states))), []
    for src in states:
        exits = fitted.races[src].exits
        if src in shares:
            exit_chances = shares[src]
        else:
            means[:, number[src]], exit_chances = _race([draws[src, exit.dst] for exit in exits], runs)
        for exit, chance in zip(exits, exit_chances, strict=True):
            if exit.dst in number:
                chances.append((number[src], number[exit.dst], chance))
    values = np.full(runs, np.nan)
    good = np.flatnonzero(np.isfinite(means).all(axis=1))
    for rows in np.array_split(good, len(good) // _RUNS_AT_ONCE + 1):
        matrix = np.tile(np.eye(len(states)), (len(rows), 1, 1))
        for i, j, chance in chances:
            matrix[:, i, j] -= chance[rows]
        try:
            values[rows] = _solved(measure, matrix, means[rows], fitted.up[states])
        except np.linalg.LinAlgError:
            continue
    return values


def _states(fitted: Fitted, measure: str) -> list[int] | None:
    """The states that the measure depends on, the initial one first for the MTTF."""
    start = next(iter(fitted.races))
    graph = nx.DiGraph(
        [(src, exit.dst) for src, exit in fitted.exits() if fitted.up[src] or measure != "mttf"]
    )
    graph.add_node(start)
    graph = graph.subgraph({start} | nx.descendants(graph, start))
    closed = [sorted(part) for part in nx.attracting_components(graph)]
    if measure != "mttf":
        return closed[0] if len(closed) == 1 and len(closed[0]) > 1 else None
    if not fitted.up[start] or any(fitted.up[part].any() for part in closed):
        return None
    return [start, *(state for state in graph if fitted.up[state] and state != start)]


def _solved(measure: str, matrix: Floats, means: Floats, up: Bools) -> Floats:
    """`matrix` is the identity less the embedded chain."""
    if measure == "mttf":
        return np.asarray(np.linalg.solve(matrix, means[..., None])[:, 0, 0])
    # The visits to the other states for each visit to the first.
    visits = np.linalg.solve(matrix[:, 1:, 1:].transpose(0, 2, 1), -matrix[:, 0, 1:, None])[..., 0]
    times = means * np.insert(visits, 0, 1, axis=1)
    return np.asarray(times @ (up == (measure == "availability")) / times.sum(axis=1))


def _race(exits: Sequence[Sequence[FamilyDraws]], runs: int) -> tuple[Floats, Floats]:
    """The mean time in a state, and the chance of each exit, in each run."""
    if len(exits) == 1:
        with np.errstate(over="ignore"):
            return np.array([law._mean() for law in laws_of(exits[0])]), np.ones((1, runs))
    # For each exit and run, the logarithms of a typical time and of a shape.
    points = np.zeros((len(exits), 2, runs))
    for exit_points, draws in zip(points, exits, strict=True):
        for family, rows, drawn in draws:
            exit_points[: len(drawn), rows] = drawn * np.array([[1], [family.power]])[: len(drawn)]
    if all(family is EXPONENTIAL for draws in exits for family, _, _ in draws):
        rates = np.exp(-points[:, 0])
        return 1 / rates.sum(axis=0), rates / rates.sum(axis=0)
    # The grid is centred on the earliest exit, and is denser there the narrower that exit's law is.
    earliest = points[points[:, 0].argmin(axis=0), :, np.arange(runs)]
    centre, width = earliest[:, :1], np.minimum(np.exp(-earliest[:, 1:]), _WIDEST_CORE)
    means, chances = np.full(runs, np.nan), np.full((len(exits), runs), np.nan)
    for nodes in _NODES:
        pending = np.flatnonzero(np.isnan(means))
        for rows in np.array_split(pending, len(pending) // _RUNS_AT_ONCE + 1) if len(pending) else ():
            reach = np.arcsinh(_LOG_REACH / width[rows])
            grid, step = reach * np.linspace(-1, 1, nodes), 2 * reach / (nodes - 1)
            logs, weights = centre[rows] + width[rows] * np.sinh(grid), width[rows] * np.cosh(grid) * step
            means[rows], chances[:, rows] = _integrated(exits, rows, logs, weights)
    return means, chances


def _integrated(
    exits: Sequence[Sequence[FamilyDraws]], rows: Ints, logs: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The trapezoid rule for the runs `rows`. The mean is NaN where the grid is too coarse or too short."""
    log_sf, log_pdf = np.zeros((2, len(exits), *logs.shape))
    with np.errstate(all="ignore"):
        for i, draws in enumerate(exits):
            for family, family_runs, points in draws:
                _, here, there = np.intersect1d(rows, family_runs, assume_unique=True, return_indices=True)
                log_sf[i, here] = np.maximum(family.log_sf(points[:, there, None], logs[here]), _LEAST_LOG_SF)
                log_pdf[i, here] = family.log_pdf(points[:, there, None], logs[here])
        survival = log_sf.sum(axis=0)
        chances = (np.exp(log_pdf + survival - log_sf) * weights).sum(axis=2)
        heights = np.exp(survival + logs) * weights
        means, total = heights.sum(axis=1), chances.sum(axis=0)
        # Doubling the nodes squares the error, so half of them need only meet the root of the tolerance.
        rough = abs(2 * heights[:, ::2].sum(axis=1) / means - 1)
        settled = (
            (abs(total - 1) < _TOLERANCE) & (rough < _TOLERANCE**0.5) & (heights[:, -1] < _TOLERANCE * means)
        )
        return np.where(settled, means, np.nan), chances / total
