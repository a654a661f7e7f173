"""The time that a small Markov chain takes to leave its states."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.spellings import explained, keyword_error
from relgraph._support.validation import sum_faults
from relgraph.errors import ModelError
from relgraph.laws.base import FAINT, Law, short
from relgraph.numerics.elimination import visits
from relgraph.numerics.propagator import Propagator

# A row that sums to this share of its diagonal is taken to sum to 0.
_ROW_ROUNDING = 4e-16
# A row may sum to this share of its diagonal above 0, as rates that were typed with few digits do.
_ROW_SLACK = 1e-9
# Landmarks run from this share of the shortest stay in a phase to this many times the longest mean.
_EARLIEST, _LATEST = 0.01, 2000


def _as_array(name: str, values: ArrayLike, dimensions: int) -> Floats:
    try:
        array = np.array(values, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != dimensions:
        shape = "a list of numbers" if dimensions == 1 else "a square matrix of numbers"
        raise ModelError(f"PhaseType: {name} is {values!r}. It must be {shape}.")
    return array


def _log_product(left: Floats, right: Floats) -> Floats:
    """The product of two matrices, all three in logarithms."""
    product = np.full((len(left), right.shape[1]), -np.inf)
    for column, row in zip(left.T, right, strict=True):
        product = np.logaddexp(product, column[:, None] + row)
    return product


@explained
@attrs.frozen(init=False, slots=False)
class PhaseType(Law):
    """The time to absorption of a Markov chain, with survival function ``alpha @ expm(T * t) @ ones``.

    Parameters
    ----------
    alpha
        The probability of starting in each phase.
    T
        The sub-generator. ``T[i][j]`` is the rate from phase i to phase j, and ``-T[i][i]`` the total rate
        out of phase i, absorption included.

    Examples
    --------
    >>> import relgraph as rg
    >>> repair = rg.PhaseType(alpha=[1, 0], T=[[-0.5, 0.5], [0, -0.25]])
    >>> round(repair.mean(), 6)  # Two phases in turn, of mean 2 and 4.
    6.0
    """

    alpha: tuple[float, ...]
    T: tuple[tuple[float, ...], ...]

    def __init__(self, *, alpha: ArrayLike, T: ArrayLike) -> None:
        if alpha is None or T is None:
            raise keyword_error("PhaseType")
        initial, rows = _as_array("alpha", alpha, 1).tolist(), _as_array("T", T, 2).tolist()
        self.__attrs_init__(tuple(initial), tuple(map(tuple, rows)))

    def _faults(self) -> list[str]:
        alpha, T = np.array(self.alpha), np.array(self.T)
        if T.shape != (len(alpha), len(alpha)):
            return [f"T has shape {T.shape}. It must be square, with a row for each of alpha's {len(alpha)}."]
        if not (np.isfinite(alpha).all() and np.isfinite(T).all() and (alpha >= 0).all()):
            return [f"alpha is {list(self.alpha)} and T {T.tolist()}. Both must be finite, alpha 0 or more."]
        faults = sum_faults("the entries of alpha", alpha.sum())
        for i, j in np.argwhere(self._between < 0):
            faults.append(f"T[{i}][{j}] is {T[i, j]:g}. Rates between phases must not be negative.")
        for i in np.flatnonzero(T.sum(axis=1) > _ROW_SLACK * np.abs(T.diagonal())):
            faults.append(f"row {i} of T sums to {T[i].sum():g}. It must sum to 0 or less.")
        ends = self._exits > 0
        for _ in alpha:
            ends = ends | (self._between @ ends > 0)
        if not faults and not ends.all():
            faults.append(f"phase {np.argmin(ends)} of T never ends. Some row it leads to must sum below 0.")
        return faults

    @cached_property
    def _between(self) -> Floats:
        T = np.array(self.T)
        return np.asarray(T - np.diag(T.diagonal()))

    @cached_property
    def _exits(self) -> Floats:
        T = np.array(self.T)
        exits = -T.sum(axis=1)
        return np.where(exits > _ROW_ROUNDING * len(T) * np.abs(T.diagonal()), exits, 0.0)

    @cached_property
    def _initial(self) -> Floats:
        return np.array(self.alpha) / sum(self.alpha)

    @cached_property
    def _chain(self) -> Propagator:
        """The phases and a last state for having ended, so that the CDF needs no subtraction."""
        size = len(self.alpha)
        rates = np.zeros((size + 1, size + 1))
        rates[:size, :size], rates[:size, size] = self._between, self._exits
        return Propagator(rates)

    def _occupancy(self, x: Floats) -> Floats:
        return self._chain.at(np.append(self._initial, 0), x)

    def _cdf(self, x: Floats) -> Floats:
        return np.minimum(self._occupancy(x)[:, -1], 1)

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(self._occupancy(x)[:, :-1].sum(axis=1), 1))

    def _pdf(self, x: Floats) -> Floats:
        return self._occupancy(x)[:, :-1] @ self._exits

    def _log_sf(self, x: Floats) -> Floats:
        logs = super()._log_sf(x)
        faint = logs < np.log(FAINT)
        if faint.any():
            logs[faint] = self._survivors(x[faint])[0]
        return logs

    def _faint_hazard(self, x: Floats) -> Floats:
        return self._survivors(x)[1] @ self._exits

    def _survivors(self, x: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the survival, and each phase's chance given survival, by squaring in logs."""
        step, square = self._long_step
        rest = np.fmod(x, step)
        steps, logs, size = np.round((x - rest) / step), np.zeros(len(x)), 0.0
        with np.errstate(divide="ignore"):
            rows = np.log(self._occupancy(rest)[:, :-1])
        while steps.any():
            odd = np.fmod(steps, 2) == 1
            moved = _log_product(rows[odd], square)
            # The common size is kept apart, or it would round away the ratios between phases.
            largest = moved.max(axis=1)
            rows[odd], logs[odd] = moved - largest[:, None], logs[odd] + largest + size
            square, steps = _log_product(square, square), np.floor(steps / 2)
            square, size = square - square.max(), 2 * size + square.max()
        total = np.logaddexp.reduce(rows, axis=1)
        return logs + total, np.exp(rows - total[:, None])

    @cached_property
    def _long_step(self) -> tuple[float, Floats]:
        """A time in which the slowest decay shows but does not underflow, and the logs of exp(T time)."""
        count = len(self.alpha)
        reached = self._time_in_phases(self._initial) > 0
        step = max(self._time_in_phases(start).sum() for start in np.eye(count)[reached]) / count
        chances = np.vstack([self._chain.at(start, np.array([step])) for start in np.eye(count, count + 1)])
        with np.errstate(divide="ignore"):
            return step, np.log(chances[:, :-1] * reached[:, None])

    def _time_in_phases(self, start: Floats) -> Floats:
        return visits(self._between, self._exits, start)

    def _mean(self) -> float:
        return float(self._time_in_phases(self._initial).sum())

    def _var(self) -> float:
        return float(2 * self._time_in_phases(self._time_in_phases(self._initial)).sum() - self._mean() ** 2)

    def _landmarks(self) -> Floats:
        fastest = np.abs(np.array(self.T)).max()
        slowest = max(self._time_in_phases(start).sum() for start in np.eye(len(self.alpha)))
        low, high = _EARLIEST / fastest, _LATEST * slowest
        return np.geomspace(low, high, int(2 * np.log(high / low) * len(self.alpha) ** 0.5))

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        moves = np.column_stack([self._between, self._exits]).cumsum(axis=1)
        speeds = moves[:, -1]
        times, running = np.zeros(size), np.arange(size)
        phase = rng.choice(len(speeds), size, p=self._initial)
        while len(running):
            times[running] += rng.standard_exponential(len(running)) / speeds[phase]
            phase = (moves[phase] <= (rng.random(len(running)) * speeds[phase])[:, None]).sum(axis=1)
            running, phase = running[phase < len(speeds)], phase[phase < len(speeds)]
        return times

    def _scaled(self, k: float) -> Law:
        return PhaseType(alpha=self.alpha, T=np.array(self.T) / k)

    def _rate(self) -> float | None:
        return -self.T[0][0] if len(self.alpha) == 1 else None

    def _phase_count(self) -> int:
        return len(self.alpha)

    def _phases(self) -> tuple[Floats, Floats]:
        return self._initial, self._between - np.diag(self._between.sum(axis=1) + self._exits)

    def _label(self) -> str:
        return f"PH{len(self.alpha)}(mean {short(self._mean())})"
