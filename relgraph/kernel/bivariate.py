"""Periods in two dimensions of time, the time spent up and the time spent down, for double transforms.

A period stays on one side, up or down; or can cross to the other side once; or can cross both ways.
"""

from typing import TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.kernel.derived import SubordinatedChain, modulated
from relgraph.kernel.lowering import Period
from relgraph.kernel.profile import Profile
from relgraph.numerics.fourier import BromwichLine

UP, DOWN = 0, 1
# A transform that must not be truncated reads this many decay times: exp(-42) is below rounding.
UNCUT = 42.0
# Points transformed together, on the quadrature nodes that the fastest of them needs.
_BATCH = 400


@attrs.frozen(eq=False)
class OneSidedPeriod:
    """A period that passes wholly on one axis."""

    axis: int
    profile: Profile


@attrs.frozen(eq=False, slots=False)
class OneWayPeriod:
    """A period that begins on `axis` and may cross to the other side while its timer runs, but not back.

    Its chain's generator, less the transform variable of each state's side, is block triangular. So the
    transform of the period follows from those of the blocks, `near` and `far`, which have one variable
    each, by Parlett's formula: with Y solving A Y - Y B = C, the corner of f([[A, C], [0, B]]) is
    f(A) Y - Y f(B). `across` is C, and `is_near` marks the near ones of the period's states.
    """

    axis: int
    period: Period
    is_near: Bools
    near_chain: SubordinatedChain
    far_chain: SubordinatedChain
    across: Floats

    @cached_property
    def staying(self) -> Ints:
        """The columns in near states."""
        return np.flatnonzero(self.is_near[self.period.owner])

    @cached_property
    def crossed(self) -> Ints:
        """The columns in far states."""
        return np.flatnonzero(~self.is_near[self.period.owner])

    @cached_property
    def owners(self) -> Ints:
        """For each of `crossed`, the place of its state among the far ones."""
        return np.flatnonzero(~self.is_near).searchsorted(self.period.owner[self.crossed])

    @property
    def crossed_timing(self) -> Ints:
        """For each of `crossed`, its column of the timer's own profile."""
        return self.period.timing[self.crossed]

    @property
    def work(self) -> int:
        """Roughly the arithmetic of Parlett's formula at one pair of points."""
        return int(self.across.size**2 // 8 + len(self.crossed) * sum(self.across.shape))

    @cached_property
    def near(self) -> Profile:
        """The columns `staying`, and then each of `crossed` as if it were in each near state."""
        near, period = np.flatnonzero(self.is_near), self.period
        ends = np.append(
            near.searchsorted(period.owner[self.staying]), np.tile(range(len(near)), len(self.crossed))
        )
        timing = np.append(period.timing[self.staying], self.crossed_timing.repeat(len(near)))
        return modulated(period.holding, self.near_chain, np.zeros_like(ends), ends, timing, 0)

    @cached_property
    def far(self) -> Profile:
        """Each of `crossed`, as if the period began in each far state."""
        count = len(self.far_chain.leak)
        starts, timing = np.tile(range(count), len(self.crossed)), self.crossed_timing.repeat(count)
        return modulated(self.period.holding, self.far_chain, starts, self.owners.repeat(count), timing, 0)

    def before_crossing(self, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """`Profile.transform` of the period if it ended on crossing, by a way that no column shows."""
        profile, near = self.period.profile, np.flatnonzero(self.is_near)
        columns = profile.transform(line)[0]
        columns[self.crossed] = 0
        leak = line.points * columns[near].sum(axis=0) + self.across.sum(axis=1) @ columns[near]
        cut_off = profile.values(np.array([line.reach]))[0, near].sum() if line.reach < profile.end else 0.0
        return columns, leak + cut_off * line.at_reach

    @cached_property
    def _schur(self) -> tuple[Complexes, Complexes]:
        from scipy.linalg import schur

        near, far = self.near_chain.generator, self.far_chain.generator
        triangle, basis = schur(
            np.kron(near, np.eye(len(far))) - np.kron(np.eye(len(near)), far.T), "complex"
        )
        return triangle, basis

    @property
    def spread(self) -> float:
        """The largest real part of the far variable less the near one at which Y has a pole."""
        return float((-self._schur[0].diagonal().real).max())

    def coupling(self, difference: Complexes) -> Complexes:
        """Y, for each value of the far variable less the near one."""
        triangle, basis = self._schur
        given = basis.conj().T @ self.across.ravel()
        solution = np.empty((len(given), len(difference)), dtype=complex)
        for k in reversed(range(len(given))):
            solution[k] = (given[k] - triangle[k, k + 1 :] @ solution[k + 1 :]) / (
                triangle[k, k] + difference
            )
        return np.reshape(basis @ solution, (*self.across.shape, -1))

    def from_near(self, near: Complexes, coupling: Complexes) -> Complexes:
        """What a transform of `near` adds to the period's columns."""
        columns = np.empty((len(self.staying) + len(self.crossed), near.shape[1]), dtype=complex)
        columns[self.staying] = near[: len(self.staying)]
        leading = near[len(self.staying) :].reshape(len(self.crossed), len(coupling), -1)
        columns[self.crossed] = np.einsum("cfs,fcs->cs", leading, coupling[:, self.owners])
        return columns

    def from_far(self, far: Complexes, coupling: Complexes) -> Complexes:
        """What a transform of `far` adds to the period's columns."""
        columns = np.zeros((len(self.staying) + len(self.crossed), far.shape[1]), dtype=complex)
        columns[self.crossed] = -(far.reshape(len(self.crossed), -1, far.shape[1]) * coupling[0]).sum(axis=1)
        return columns


@attrs.frozen(eq=False)
class TwoWayPeriod:
    """A period that may change sides both ways. Its chain is diagonalised anew for each pair of variables."""

    period: Period
    up: Bools
    generator: Floats

    def columns(self, s: Complexes, r: Complexes) -> Complexes:
        """The transforms of its columns, with s for the time up and r for the time down."""
        variables = np.where(self.up, s[:, None], r[:, None])
        exponents, vectors = np.linalg.eig(self.generator - variables[:, :, None] * np.eye(len(self.up)))
        weights = vectors[:, 0, :, None] * np.linalg.inv(vectors)[:, :, self.period.owner]
        holding, points = self.period.holding, -exponents.ravel()
        transforms = np.empty((holding.columns, len(points)), dtype=complex)
        # Points that decay and oscillate alike can use the same quadrature nodes.
        decay = np.floor(np.log2(points.real))
        for level in np.unique(decay):
            alike = np.flatnonzero(decay == level)
            for batch in np.array_split(alike[np.argsort(np.abs(points[alike]))], len(alike) // _BATCH + 1):
                line = BromwichLine(0.0, 0.0, 0, UNCUT / 2**level, tuple(points[batch]))
                transforms[:, batch] = holding.transform(line)[0]
        by_mode = transforms[self.period.timing].reshape(-1, *exponents.shape)
        return np.asarray(np.einsum("cpi,pic->cp", by_mode, weights))


BivariatePeriod: TypeAlias = OneSidedPeriod | OneWayPeriod | TwoWayPeriod


def bivariate(period: Period, up: Bools) -> BivariatePeriod:
    """A period on the two axes. `up` is the mask over all states."""
    is_near = up[period.states] == up[period.states[0]]
    axis = UP if up[period.states[0]] else DOWN
    if period.chain is None or is_near.all():
        return OneSidedPeriod(axis, period.profile)
    rates, leak = period.chain.rates, period.chain.leak
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    if rates[np.ix_(far, near)].any():
        return TwoWayPeriod(period, up[period.states], period.chain.generator)
    across = rates[np.ix_(near, far)]
    near_chain = SubordinatedChain(rates[np.ix_(near, near)], leak[near] + across.sum(axis=1))
    far_chain = SubordinatedChain(rates[np.ix_(far, far)], leak[far])
    return OneWayPeriod(axis, period, is_near, near_chain, far_chain, across)
