"""The kernel matrices of a model, for users to inspect."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relgraph._support.arrays import Complexes, Floats, Ints, Sparse, Values
from relgraph._support.caching import cached_property
from relgraph._support.validation import as_times
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.clocks import crowding
from relgraph.kernel.lowering import Lowering
from relgraph.kernel.profile import Profile
from relgraph.laws import Law
from relgraph.numerics.fourier import BromwichLine
from relgraph.structure import Structure

# A matrix of this size takes 32 MB. Larger ones are given as sparse arrays.
_MOST_DENSE_STATES = 2000
# So many numbers take 1.6 GB.
_MOST_ENTRIES = 200_000_000
# Quadrature needs a node for about every two radians of a wave.
_MOST_RADIANS = 2e6
# exp(-x) underflows past the first. It is below rounding from about one part in the second of that.
_UNDERFLOW_EXPONENT, _UNDERFLOW_OVER_ROUNDING = 745, 18
# These stand for an infinite time, and for an endless reach, where a profile needs a finite one.
_LATEST, _LONGEST_REACH = 1e300, 1e280

_Numbers: TypeAlias = Floats | Complexes


class _Transformable(Protocol):
    """A folded law, which has no profile and gives its transform itself."""

    def _transform(self, s: Complexes) -> Complexes: ...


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
    def P(self) -> Sparse:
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
                np.isinf(flat)[:, None], profile.totals, profile.integral_to(np.minimum(flat, _LATEST))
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
            x, lambda p: p.values(np.minimum(x.ravel(), _LATEST)), lambda law: law.pdf(x.ravel())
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
            lambda p: p.values(np.minimum(x.ravel(), _LATEST)), lambda law: law.sf(x.ravel())
        )
        return values.reshape(*x.shape, len(self._rows))

    def transform(self, s: ArrayLike) -> Values:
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
        values = self._matrices(
            points, lambda p: _transform(p, flat), lambda law: cast(_Transformable, law)._transform(flat)
        )
        return values if np.iscomplexobj(s) else values.real

    def generator(self) -> Sparse:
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

    def _restricted(self, matrix: Sparse) -> Sparse:
        matrix = sparse.csr_array(matrix)
        matrix = matrix if self._from_up is None else matrix[self._rows][:, self._columns]
        return matrix.toarray() if self._structure.size <= _MOST_DENSE_STATES else matrix

    def _folded_exits(self, state: int) -> list[tuple[Law, float, int]]:
        """The law, chance and destination of each exit, if `minimal()` folded loops into the state's laws."""
        timers = self._structure.timers.get(state, ())
        if not all(hasattr(timer.law, "_transform") for timer in timers):
            return []
        return [
            (timer.law, (timer.p or 1.0) * float(np.asarray(share)), int(self._structure.dst[edge]))
            for timer in timers
            for edge, share in zip(timer.edges, timer.shares, strict=True)
        ]

    def _matrices(
        self, at: _Numbers, of_profile: Callable[[Profile], _Numbers], of_law: Callable[[Law], _Numbers]
    ) -> Values:
        structure = self._structure
        if at.size * len(self._rows) * structure.size > _MOST_ENTRIES:
            raise ArgumentError(
                f"{at.size:,} dense matrices of {structure.size:,} states are over the limit of "
                f"{_MOST_ENTRIES:,} numbers. Ask for fewer times, or use kernel.P or kernel.generator()."
            )
        result: Values = np.zeros((at.size, len(self._rows), structure.size), dtype=at.dtype)
        for row, state in enumerate(self._rows.tolist()):
            for law, chance, dst in (exits := self._folded_exits(state)):
                result[:, row, dst] += chance * of_law(law)
            if not exits and (period := self._lowering.period(state)).moves:
                columns = of_profile(period.profile)
                for column, factor, edge in period.moves:
                    if edge not in structure.carried:
                        result[:, row, structure.dst[edge]] += factor * columns[:, column]
        return result[:, :, self._columns].reshape(*at.shape, len(self._rows), len(self._columns))

    def _vectors(self, of_profile: Callable[[Profile], Floats], of_law: Callable[[Law], Floats]) -> Floats:
        def of_state(state: int) -> Floats:
            if exits := self._folded_exits(state):
                return np.asarray(sum(chance * of_law(law) for law, chance, _ in exits))
            profile = self._lowering.period(state).profile
            return np.asarray(of_profile(profile)[:, : profile.held].sum(axis=1))

        return np.array([of_state(state) for state in self._rows.tolist()]).T


def _transform(profile: Profile, points: Complexes) -> Complexes:
    rows: list[_Numbers] = []
    for s in points:
        if not s:
            rows.append(profile.totals)
            continue
        reach = min(_UNDERFLOW_EXPONENT / s.real if s.real else np.inf, _LONGEST_REACH)
        length = min(reach / _UNDERFLOW_OVER_ROUNDING, profile.table.main_cuts().max(initial=0))
        if abs(s.imag) * length > _MOST_RADIANS:
            raise ArgumentError(
                f"s is {s}, which oscillates too fast to integrate. Give it a larger real part."
            )
        rows.append(profile.transform(BromwichLine(s.real, s.imag, 2, reach))[0][:, 1])
    return np.array(rows, dtype=complex).reshape(len(points), profile.columns)
