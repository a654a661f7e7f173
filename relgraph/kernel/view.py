"""The kernel matrices of a model, for users to inspect."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relgraph._support.arrays import Complexes, Floats, Ints, Values
from relgraph._support.validation import as_times
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.clocks import crowding
from relgraph.kernel.lowering import Lowering
from relgraph.kernel.profile import Profile
from relgraph.laws import Law
from relgraph.numerics.fourier import BromwichLine
from relgraph.structure import Structure

_MOST_DENSE_STATES = 2000
_MOST_ENTRIES = 200_000_000
_MOST_RADIANS = 2e6


@attrs.frozen(eq=False, slots=False, repr=False)
class Kernel:
    """The semi-Markov kernel of a model, as `Model.kernel` gives it.

    Q_ij(t) is the probability that, having just entered i, the process next regenerates in j, within t. To
    regenerate is to start all timers afresh. A Markov or semi-Markov model does so at every jump. Where a
    timer keeps its age across jumps, the model regenerates when that timer stops.

    An absorbing state has a row of zeros. Rows and columns are in the order of `Model.states`.

    Examples
    --------
    >>> import relgraph as rg
    >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
    >>> kernel.P.tolist(), kernel.mean_sojourn.tolist()
    ([[0.0, 1.0], [1.0, 0.0]], [1.0, 0.25])
    """

    _structure: Structure
    _from_up: bool | None = None
    _to_up: bool | None = None

    def __attrs_post_init__(self) -> None:
        if self._structure.kind == "general":
            raise UnsupportedError(f"{crowding(self._structure)} Such a model has no kernel.")

    def __repr__(self) -> str:
        return f"<Kernel of {len(self._rows)} by {len(self._columns)} states>"

    def block(self, rows: Literal["up", "down"], columns: Literal["up", "down"]) -> Kernel:
        """The part of the kernel from the up or the down states, to the up or the down states.

        Parameters
        ----------
        rows, columns
            Each is "up" or "down".

        Returns
        -------
        Kernel

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.block("down", "up").P.tolist()
        [[1.0]]
        """
        if not {rows, columns} <= {"up", "down"}:
            raise ArgumentError(f"The block is ({rows!r}, {columns!r}). Each must be 'up' or 'down'.")
        return Kernel(self._structure, rows == "up", columns == "up")

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states of the rows.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.block("down", "up").states
        ('1',)
        """
        return tuple(self._structure.names_of(self._rows))

    @cached_property
    def P(self) -> Any:
        """The transition matrix of the embedded chain, Q(inf).

        It is sparse for a Markov model of over 2,000 states.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.P.tolist()
        [[0.0, 1.0], [1.0, 0.0]]
        """
        structure = self._structure
        if structure.timers:
            matrix = self._matrices(np.zeros(1), lambda p: p.totals[None], lambda law: np.ones(1))[0]
            matrix.flags.writeable = False
            return matrix
        shares = structure.rate / np.bincount(structure.src, structure.rate, structure.size)[structure.src]
        return self._restricted(
            sparse.csr_array((shares, (structure.src, structure.dst)), shape=(structure.size,) * 2)
        )

    @property
    def mean_sojourn(self) -> Floats:
        """The mean time from entering each state to the next regeneration; inf for an absorbing state.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.mean_sojourn.tolist()
        [1.0, 0.25]
        """
        structure = self._structure
        if structure.timers:
            return self._vectors(lambda p: p.totals[None], lambda law: np.array([law.mean()])).ravel()
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.bincount(structure.src, structure.rate, structure.size)[self._rows])

    def Q(self, t: ArrayLike) -> Values:
        """The kernel at `t`.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        ndarray
            Its shape is that of `t`, followed by the matrix's.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.Q(1).round(4).tolist()  # 1 - exp(-1) and 1 - exp(-4).
        [[0.0, 0.6321], [0.9817, 0.0]]
        """
        x = as_times(t)
        flat = x.ravel()

        def integral(profile: Profile) -> Floats:
            return np.where(
                np.isinf(flat)[:, None], profile.totals, profile.integral_to(np.minimum(flat, 1e300))
            )

        return self._matrices(x, integral, lambda law: law.cdf(flat))

    def density(self, t: ArrayLike) -> Values:
        """The derivative of the kernel at `t`, without its jumps.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        ndarray
            Its shape is that of `t`, followed by the matrix's.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.density(1).round(4).tolist()  # exp(-1) and 4 exp(-4).
        [[0.0, 0.3679], [0.0733, 0.0]]
        """
        x = as_times(t)
        return self._matrices(
            x, lambda p: p.values(np.minimum(x.ravel(), 1e300)), lambda law: law.pdf(x.ravel())
        )

    def survival(self, t: ArrayLike) -> Floats:
        """For each state, the probability of no regeneration within `t` of entering it.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        ndarray
            Its shape is that of `t`, followed by the number of rows.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.survival(1).round(4).tolist()  # exp(-1) and exp(-4).
        [0.3679, 0.0183]
        """
        x = as_times(t)
        values = self._vectors(
            lambda p: p.values(np.minimum(x.ravel(), 1e300)), lambda law: law.sf(x.ravel())
        )
        return values.reshape(*x.shape, len(self._rows))

    def transform(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform of the kernel.

        Parameters
        ----------
        s
            A finite number whose real part is not negative, or an array of them.

        Returns
        -------
        ndarray
            Its shape is that of `s`, followed by the matrix's. It is complex if `s` is.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.transform(1).round(6).tolist()  # rate / (rate + s)
        [[0.0, 0.5], [0.8, 0.0]]
        """
        points = np.asarray(s, dtype=complex)
        if not (np.isfinite(points) & (points.real >= 0)).all():
            raise ArgumentError(f"s is {s!r}. It must be finite, with a real part of 0 or more.")
        flat = points.ravel()
        values = self._matrices(points, lambda p: _transform(p, flat), lambda law: law._transform(flat))
        return values if np.iscomplexobj(s) else values.real

    def generator(self) -> Any:
        """The rate matrix of a Markov model.

        Returns
        -------
        ndarray or sparse array
            It is sparse for over 2,000 states.

        Raises
        ------
        UnsupportedError
            If the model is not Markov.

        Examples
        --------
        >>> import relgraph as rg
        >>> kernel = rg.compile(rg.from_generator([[-1, 1], [4, -4]], up=[0])).kernel
        >>> kernel.generator().tolist()
        [[-1.0, 1.0], [4.0, -4.0]]
        """
        structure = self._structure
        if structure.timers:
            state = next(iter(structure.timers))
            timer = structure.timers[state][0]
            raise UnsupportedError(
                f"Only a Markov model has a generator, and the stay in {structure.names[state]!r} is not "
                f"exponential (see {structure.edge_name(timer.edges[0])!r}). Use kernel.P and kernel.Q(t)."
            )
        return self._restricted(structure.rates - sparse.diags_array(structure.rates.sum(axis=1)))

    @cached_property
    def _rows(self) -> Ints:
        return np.flatnonzero((self._structure.up == self._from_up) | (self._from_up is None))

    @cached_property
    def _columns(self) -> Ints:
        return np.flatnonzero((self._structure.up == self._to_up) | (self._to_up is None))

    @cached_property
    def _lowering(self) -> Lowering:
        return Lowering(self._structure)

    def _restricted(self, matrix: Any) -> Any:
        matrix = sparse.csr_array(matrix)
        matrix = matrix if self._from_up is None else matrix[self._rows][:, self._columns]
        return matrix.toarray() if self._structure.size <= _MOST_DENSE_STATES else matrix

    def _own_laws(self, state: int) -> list[tuple[Law, float, int]]:
        """The law, chance and destination of each exit, if the state's laws bring their own transforms."""
        timers = self._structure.timers.get(state, ())
        if not all(hasattr(timer.law, "_transform") for timer in timers):
            return []
        return [
            (timer.law, (timer.p or 1.0) * float(np.asarray(share)), int(self._structure.dst[edge]))
            for timer in timers
            for edge, share in zip(timer.edges, timer.shares, strict=True)
        ]

    def _matrices(self, at: Any, of_profile: Callable[[Profile], Any], of_law: Callable[[Any], Any]) -> Any:
        structure = self._structure
        if at.size * len(self._rows) * structure.size > _MOST_ENTRIES:
            raise ArgumentError(
                f"{at.size:,} dense matrices of {structure.size:,} states are over the limit of "
                f"{_MOST_ENTRIES:,} numbers. Ask for fewer times, or use kernel.P or kernel.generator()."
            )
        result = np.zeros((at.size, len(self._rows), structure.size), dtype=at.dtype)
        for row, state in enumerate(self._rows.tolist()):
            for law, chance, dst in (own := self._own_laws(state)):
                result[:, row, dst] += chance * of_law(law)
            if not own and (period := self._lowering.period(state)).moves:
                columns = of_profile(period.profile)
                for column, factor, edge in period.moves:
                    if edge not in structure.carried:
                        result[:, row, structure.dst[edge]] += factor * columns[:, column]
        return result[:, :, self._columns].reshape(*at.shape, len(self._rows), len(self._columns))

    def _vectors(self, of_profile: Callable[[Profile], Floats], of_law: Callable[[Any], Floats]) -> Floats:
        def of_state(state: int) -> Any:
            if own := self._own_laws(state):
                return sum(chance * of_law(law) for law, chance, _ in own)
            profile = self._lowering.period(state).profile
            return of_profile(profile)[:, : profile.held].sum(axis=1)

        return np.array([of_state(state) for state in self._rows.tolist()]).T


def _transform(profile: Profile, points: Complexes) -> Complexes:
    rows: list[Any] = []
    for s in points:
        if not s:
            rows.append(profile.totals)
            continue
        reach = min(745 / s.real if s.real else np.inf, 1e280)
        if abs(s.imag) * min(reach / 18, profile.table.main_cuts().max(initial=0)) > _MOST_RADIANS:
            raise ArgumentError(
                f"s is {s}, which oscillates too fast to integrate. Give it a larger real part."
            )
        rows.append(profile.transform(BromwichLine(s.real, s.imag, 2, reach))[0][:, 1])
    return np.array(rows, dtype=complex).reshape(len(points), profile.columns)
