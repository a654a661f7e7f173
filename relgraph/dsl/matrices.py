"""Systems given as matrices: rates, jump probabilities with laws, or kernel functions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Sparse
from relgraph._support.protocols import SparseMatrix
from relgraph._support.spellings import explained
from relgraph._support.validation import ROUNDING, is_whole, number_faults, sum_faults
from relgraph.dsl.declarations import State, Transition
from relgraph.dsl.system import System
from relgraph.errors import ModelError, suggestion
from relgraph.laws import LawLike, law_faults
from relgraph.laws.from_cdf import CdfLaw
from relgraph.numerics.compressed import sources
from relgraph.structure import LazyNames, Structure

# A matrix may have millions of bad entries, and the first few show what is wrong.
_MOST_FAULTS_OF_A_KIND = 20

# A type checker takes nested lists that mix int and float for a list of objects.
Matrix: TypeAlias = ArrayLike | Sequence[Any] | SparseMatrix
UpStates: TypeAlias = Hashable | Iterable[Hashable]
Initial: TypeAlias = Hashable | Mapping[Any, float] | Iterable[float] | None
HoldingTimes: TypeAlias = Iterable[LawLike | Iterable[LawLike | None] | None] | Mapping[Any, LawLike]


@explained
def from_generator(
    Q: Matrix,
    *,
    up: UpStates,
    states: Collection[Hashable] | None = None,
    initial: Initial = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> Structure:
    """A Markov system from its matrix of transition rates.

    Parameters
    ----------
    Q
        Dense or sparse. ``Q[i, j]`` is the rate from i to j. Each row sums to 0, or else the whole diagonal
        is 0.
    up
        A boolean mask, or the up states by name or number.
    states
        The names of the states; by default "0", "1" and so on.
    initial
        A state, a mapping of probabilities, or a vector of them. By default it is the first state.
    name, time_unit
        Labels for results and diagrams.

    Returns
    -------
    Structure
        A system for `compile`.

    Raises
    ------
    ModelError
        If `Q` is not a matrix of rates, or another argument does not fit it.

    Examples
    --------
    >>> import relgraph as rg
    >>> system = rg.from_generator([[-1, 1], [9, -9]], up=[True, False])
    >>> round(rg.compile(system).availability(), 6)  # 9 / (1 + 9)
    0.9
    """
    matrix = sparse.csr_array(_square("Q", Q), dtype=float)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    known = _States(matrix.shape[0], states, up, initial)
    diagonal = matrix.diagonal()
    with np.errstate(invalid="ignore", over="ignore"):
        sums = matrix @ np.ones(len(diagonal))
    # Sums and counts show that all is well without a pass over the entries for each kind of fault.
    negative = np.count_nonzero(matrix.data < 0)
    is_sound = np.isfinite(sums).all() and negative == np.count_nonzero(diagonal < 0)
    faults = [] if is_sound else _rate_faults(matrix, known.names)
    if diagonal.any() and not faults:
        faults = [
            f"State {known.names[i]!r}: its row of Q sums to {sums[i]:g}. It must sum to 0. "
            "If it is the columns that do, pass Q.T; for jump probabilities, use from_matrices."
            for i in np.flatnonzero(np.abs(sums) > ROUNDING * np.abs(diagonal))[:_MOST_FAULTS_OF_A_KIND]
        ]
    if known.faults or faults:
        raise ModelError(known.faults + faults)
    entries = np.maximum(matrix.data, 0), matrix.indices.copy(), matrix.indptr.copy()
    rates = sparse.csr_array(entries, shape=matrix.shape)
    rates.eliminate_zeros()
    return Structure.of_rates(
        rates,
        names=known.names,
        up=known.up,
        initial=known.initial / known.initial.sum(),
        cost=np.zeros(len(diagonal)),
        name=name,
        time_unit=time_unit,
    )


def _rate_faults(matrix: Sparse, names: Sequence[str]) -> list[str]:
    src = sources(matrix)
    bad = ~np.isfinite(matrix.data) | ((src != matrix.indices) & (matrix.data < 0))
    return [
        f"The rate from {names[src[k]]!r} to {names[matrix.indices[k]]!r} is {matrix.data[k]:g}. "
        "It must be a finite number, 0 or more."
        for k in np.flatnonzero(bad)[:_MOST_FAULTS_OF_A_KIND]
    ]


@explained
def from_matrices(
    P: Matrix,
    F: HoldingTimes,
    *,
    up: UpStates,
    states: Collection[Hashable] | None = None,
    initial: Initial = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> System:
    """A semi-Markov system from its jump probabilities and the distributions of its holding times.

    Parameters
    ----------
    P
        Dense or sparse. ``P[i, j]`` is the probability that the jump from i is to j. A row of zeros is an
        absorbing state.
    F
        A distribution for each state, or for each pair: as a list, a nested list, or a mapping from a state
        or a (src, dst) pair.
    up
        A boolean mask, or the up states by name or number.
    states
        The names of the states; by default "0", "1" and so on.
    initial
        A state, a mapping of probabilities, or a vector of them. By default it is the first state.
    name, time_unit
        Labels for results and diagrams.

    Returns
    -------
    System

    Raises
    ------
    ModelError
        If `P` is not square, or another argument does not fit it.

    References
    ----------
    .. [1] K. Begain, "Semi-Markov Approach for Determining the Reliability Parameters of Complex Systems".

    Examples
    --------
    >>> import relgraph as rg
    >>> system = rg.from_matrices([[0, 1], [1, 0]], [rg.Uniform(80, 100), rg.Deterministic(10)], up=[0])
    >>> round(rg.compile(system).availability(), 6)  # 90 / (90 + 10)
    0.9
    """
    matrix = sparse.coo_array(_square("P", P), dtype=float)
    matrix.sum_duplicates()
    known = _States(matrix.shape[0], states, up, initial)
    # A missing entry becomes None, which `compile` reports with its transition.
    laws: Any = _laws_by_place(F, known)
    transitions = [
        Transition(known.names[i], known.names[j], laws.get((i, j), laws.get(i)), p=p)
        for i, j, p in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
        if p != 0
    ]
    return System(known.declarations(), transitions, name=name, time_unit=time_unit)


@explained
def from_kernel(
    Q: Mapping[tuple[Any, Any], Callable[[Any], ArrayLike]],
    *,
    up: UpStates,
    states: Collection[Hashable] | None = None,
    initial: Initial = None,
    name: str | None = None,
    time_unit: str | None = None,
) -> System:
    """A semi-Markov system from its kernel.

    Parameters
    ----------
    Q
        ``Q[src, dst](t)`` is the probability that the next jump from src is to dst, and comes within t.
    up
        A boolean mask, or the up states by name or number.
    states
        The order of the states. By default numbers are sorted, and names are in order of first mention.
    initial
        A state, a mapping of probabilities, or a vector of them. By default it is the first state.
    name, time_unit
        Labels for results and diagrams.

    Returns
    -------
    System

    Raises
    ------
    ModelError
        If a function is not a multiple of a CDF, or another argument does not fit `Q`.

    References
    ----------
    .. [1] M. Zajac and T. Budny, "On Determination of Some Characteristics of Semi-Markov Process for
           Different Distributions of Transient Probabilities".

    Examples
    --------
    >>> import numpy as np
    >>> import relgraph as rg
    >>> Q = {("on", "off"): lambda t: -np.expm1(-t / 90), ("off", "on"): lambda t: -np.expm1(-t / 10)}
    >>> round(rg.compile(rg.from_kernel(Q, up=["on"])).availability(), 6)  # 90 / (90 + 10)
    0.9
    """
    if not isinstance(Q, Mapping) or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in Q):
        raise ModelError(f"Q is {Q!r}. It must map (src, dst) pairs to functions of time.")
    if states is None:
        mentioned = list(dict.fromkeys(state for pair in Q for state in pair))
        states = sorted(mentioned) if all(map(is_whole, mentioned)) else mentioned
    known = _States(len(states), states, up, initial)
    transitions = []
    for pair, function in Q.items():
        law = CdfLaw(function)
        src, dst = (known.find(state, "Q") for state in pair)
        if faults := law_faults(law):
            known.faults += [f"Q{list(pair)}: {fault.removeprefix('CdfLaw: ')}" for fault in faults]
        elif law.limit > 0:
            transitions.append(Transition(known.names[src], known.names[dst], law, p=law.limit))
    return System(known.declarations(), transitions, name=name, time_unit=time_unit)


def _square(name: str, matrix: Any) -> Any:
    try:
        array = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be a square matrix of numbers: {error}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise ModelError(f"{name} has shape {array.shape}. It must be square, with a row for each state.")
    return array


def _laws_by_place(F: HoldingTimes, known: _States) -> dict[Any, Any]:
    """The laws by state number, or by pair of numbers."""
    if isinstance(F, Mapping):
        return {
            tuple(known.find(end, "F") for end in key)
            if isinstance(key, tuple)
            else known.find(key, "F"): law
            for key, law in F.items()
        }
    count = len(known.names)
    rows = list(F) if isinstance(F, Iterable) else []
    nested = {i: list(row) for i, row in enumerate(rows) if isinstance(row, Iterable)}
    if len(rows) != count or any(len(row) != count for row in nested.values()):
        known.faults.append(f"F does not fit {count} states. Give {count} laws, or {count} rows of {count}.")
    return {
        **dict(enumerate(rows)),
        **{(i, j): law for i, row in nested.items() for j, law in enumerate(row)},
    }


class _States:
    """The names, up mask and initial law that go with a matrix, and what was wrong with them."""

    def __init__(self, count: int, states: Collection[object] | None, up: object, initial: Initial) -> None:
        self.faults: list[str] = []
        self.names: Sequence[str] = LazyNames(count, str) if states is None else tuple(map(str, states))
        if len(self.names) != count or not count:
            raise ModelError(
                f"states has {len(self.names)} names for {count} states. Give one for each, and some."
            )
        self._index = {} if states is None else {name: i for i, name in enumerate(self.names)}
        if states is not None and len(self._index) < count:
            twice = (name for name, times in Counter(self.names).items() if times > 1)
            self.faults += [
                f"State {name!r} is listed twice. Give each state a name of its own." for name in twice
            ]
        self.up = self._mask(up)
        self.initial = self._distribution(initial)

    def find(self, state: Any, role: str) -> int:
        """The number of a state given by name or, failing that, by number."""
        if str(state) in self._index:
            return self._index[str(state)]
        is_number = is_whole(state) or (not self._index and str(state).isdecimal())
        if is_number and 0 <= int(state) < len(self.names):
            return int(state)
        self.faults.append(f"{role} mentions {state!r}, which is no state. {suggestion(state, self.names)}")
        return 0

    def _mask(self, up: object) -> Bools:
        count = len(self.names)
        items = up if isinstance(up, np.ndarray) else list(up) if _is_collection(up) else [up]
        array = np.asarray(items)
        if array.dtype == bool and array.shape == (count,):
            return array.copy()
        mask = np.zeros(count, dtype=bool)
        zeros_and_ones = array.dtype.kind in "if" and array.shape == (count,) and np.isin(array, (0, 1)).all()
        if array.dtype == bool or (zeros_and_ones and len(set(array.tolist())) < count):
            self.faults.append(
                f"up is {up!r}. A mask must be {count} times True or False; or list the up states."
            )
        else:
            mask[[self.find(state, "up") for state in items]] = True
        return mask

    def _distribution(self, initial: Any) -> Floats:
        chances = np.zeros(len(self.names))
        if not _is_collection(initial):
            chances[0 if initial is None else self.find(initial, "initial")] = 1
            return chances
        if isinstance(initial, Mapping):
            given = {self.find(state, "initial"): chance for state, chance in initial.items()}
        elif (values := np.asarray(initial)).shape == chances.shape:
            given = {i: values[i] * 1 for i in np.flatnonzero(values).tolist()}
        else:
            self.faults.append(f"initial has shape {values.shape}. Give a state, or a probability for each.")
            return chances
        each = (number_faults(f"initial[{self.names[i]!r}]", p, "probability") for i, p in given.items())
        faults = [fault for found in each for fault in found]
        if not faults:
            chances[list(given)] = list(given.values())
        self.faults += faults or sum_faults("The initial probabilities", chances.sum())
        return chances

    def declarations(self) -> list[State]:
        """A `State` for each, or else the faults found so far."""
        if self.faults:
            raise ModelError(self.faults)
        return [
            State(name, up=up, initial=chance)
            for name, up, chance in zip(self.names, self.up.tolist(), self.initial.tolist(), strict=True)
        ]


def _is_collection(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str)
