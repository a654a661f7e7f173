"""Periods in two dimensions of time, the time spent up and the time spent down, for double transforms.

A period stays on one side, up or down; or can cross to the other side once; or can cross both ways.
"""

from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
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
    f(A) Y - Y f(B). Columns `staying` are in near states, and `crossed` in the far states `owners`.
    """

    axis: int
    near: Profile
    far: Profile
    staying: Ints
    crossed: Ints
    owners: Ints
    near_generator: Floats
    far_generator: Floats
    across: Floats

    @cached_property
    def _schur(self) -> tuple[Complexes, Complexes]:
        from scipy.linalg import schur

        near, far = np.eye(len(self.near_generator)), np.eye(len(self.far_generator))
        triangle, basis = schur(
            np.kron(self.near_generator, far) - np.kron(near, self.far_generator.T), "complex"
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
    staying, crossed = np.flatnonzero(is_near[period.owner]), np.flatnonzero(~is_near[period.owner])
    owners = np.searchsorted(far, period.owner[crossed])
    ends = np.append(
        np.searchsorted(near, period.owner[staying]), np.tile(np.arange(len(near)), len(crossed))
    )
    timing = np.append(period.timing[staying], np.repeat(period.timing[crossed], len(near)))
    far_starts, far_timing = (
        np.tile(np.arange(len(far)), len(crossed)),
        np.repeat(period.timing[crossed], len(far)),
    )
    return OneWayPeriod(
        axis=axis,
        near=modulated(period.holding, near_chain, np.zeros_like(ends), ends, timing, 0),
        far=modulated(period.holding, far_chain, far_starts, np.repeat(owners, len(far)), far_timing, 0),
        staying=staying,
        crossed=crossed,
        owners=owners,
        near_generator=near_chain.generator,
        far_generator=far_chain.generator,
        across=across,
    )
