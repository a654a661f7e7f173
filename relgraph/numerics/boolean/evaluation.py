"""The probability of a Boolean function of independent variables, and the rates at which it changes.

Everything is a sum of products, with no subtraction, so small values keep their digits. That is why the
chance that a variable is critical comes from separate diagrams, and not from a difference of two
probabilities.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.numerics.boolean.construction import Bdd, Position
from relgraph.numerics.boolean.table import MOST_STEPS, DiagramTooLarge, Table

# For each variable, an array with a column for each case.
Rows: TypeAlias = dict[int, Floats]

# From false to true, and back: a row of sources over a row of targets.
_BOTH_WAYS = np.array([[0, 1], [1, 0]])


class Semiring(NamedTuple):
    """How probabilities are added and multiplied."""

    add: np.ufunc
    multiply: np.ufunc
    zero: float
    one: float


PLAIN = Semiring(np.add, np.multiply, 0.0, 1.0)
LOGARITHMS = Semiring(np.logaddexp, np.add, -np.inf, 0.0)


class _Level(NamedTuple):
    """The `nodes` at a position, and for each a row of its `children` by class."""

    place: int
    position: Position
    nodes: Ints
    children: Ints


def levels_of(nodes: Ints, roots: Ints, positions: list[Position]) -> list[_Level]:
    """The positions that have nodes, from the top down. The bits of a variable are joined into one choice."""
    firsts = np.array([position.first_bit for position in positions], dtype=np.int64)
    place = np.searchsorted(firsts, nodes[:, 0], side="right") - 1
    place[:2] = len(positions)
    entered = np.arange(2, len(nodes))
    if any(position.bits > 1 for position in positions):
        children = nodes[2:, 1:]
        entered = np.union1d(roots, children[place[children] != place[2:, None]])
    entered = entered[np.argsort(place[entered], kind="stable")]
    ends, levels = np.searchsorted(place[entered], np.arange(len(positions) + 1)).tolist(), []
    for k, position in enumerate(positions):
        if len(here := entered[ends[k] : ends[k + 1]]):
            levels.append(_Level(k, position, here, _children(nodes, here, position)))
    return levels


def _children(nodes: Ints, parents: Ints, position: Position) -> Ints:
    if position.bits == 1:
        return nodes[parents, 1:]
    columns = []
    for bit in range(position.first_bit, position.first_bit + position.bits):
        is_tested = nodes[parents, 0] == bit
        columns.append(np.where(is_tested, nodes[parents, 2], parents))
        parents = np.where(is_tested, nodes[parents, 1], parents)
    return np.column_stack([*columns, parents])


class _ClassMoves(NamedTuple):
    """A variable's moves, as distinct `pairs` of classes; `pair_of` is -1 for a move within a class."""

    pairs: Ints
    pair_of: Ints


def _moves_of(position: Position, moves: Ints) -> _ClassMoves:
    if position.classes is None:
        return _ClassMoves(moves, np.arange(moves.shape[1]))
    source, target = position.classes[moves]
    keys = np.where(source == target, -1, source * (position.bits + 1) + target)
    distinct = np.setdiff1d(keys, [-1])
    return _ClassMoves(
        np.array(np.divmod(distinct, position.bits + 1)), np.where(keys < 0, -1, distinct.searchsorted(keys))
    )


def _grouped(rows: Floats, groups: Ints, ring: Semiring) -> Floats:
    """The sum of the rows of each group from 0 on."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max(initial=-1) + 1))
    return np.asarray(ring.add.reduceat(rows[order], starts, axis=0)) if len(starts) else rows[:0]


class Differences:
    """For each node and each move of its variable, diagrams of when the move turns it false, and true."""

    def __init__(self, bdd: Bdd, levels: list[_Level], moves: Sequence[Ints], steps: int) -> None:
        self.moves: dict[int, _ClassMoves] = {}
        ends, is_moving = [], np.zeros(len(bdd.roots), dtype=bool)
        module_of = np.repeat(np.arange(len(bdd.spans)), [len(span) for span in bdd.spans])
        for place, position, _, children in reversed(levels):
            if position.module >= 0:
                # A module turns both ways if anything in it moves.
                level_moves = _BOTH_WAYS if is_moving[position.module] else _BOTH_WAYS[:, :0]
            else:
                level_moves = moves[position.variable]
            self.moves[place] = _moves_of(position, level_moves)
            is_moving[module_of[place]] |= bool(self.moves[place].pairs.size)
            ends.append(children[:, self.moves[place].pairs.T].reshape(-1, 2))
        pairs = np.vstack([np.zeros((0, 2), dtype=np.int32), *ends])
        # "Before and not after" is "false if after else before", and the other way round.
        program = np.zeros((len(pairs), 2, 3), dtype=np.int32)
        program[:, :, 0], program[:, :, 2] = pairs[:, ::-1], pairs
        nodes, roots = bdd.nodes[:2], bdd.roots[:0]
        if len(pairs):
            table = Table(
                "run_choices", bdd.nodes, program, len(bdd.nodes) + np.arange(2 * len(pairs)), bdd.bits
            )
            if not table.run(steps):
                raise DiagramTooLarge(f"{steps:,} steps")
            nodes, roots = table.result()
        self.size, self.levels = len(nodes), levels_of(nodes, roots, bdd.positions)
        pieces = np.split(roots, np.cumsum([level_ends.size for level_ends in ends]))
        # By node, pair of classes, and the value to which the node turns.
        self.roots = {
            level.place: piece.reshape(len(level.nodes), self.moves[level.place].pairs.shape[1], 2)
            for level, piece in zip(reversed(levels), pieces, strict=False)
        }


class Evaluator:
    """A diagram whose variable v makes its move k from the level `moves[v][0, k]` to `moves[v][1, k]`.

    `chances[v]` has a row for each level of a variable, and `rates[v]` for each move. What needs the moves
    may raise `DiagramTooLarge`.
    """

    def __init__(self, bdd: Bdd, moves: Sequence[Ints]) -> None:
        self.bdd, self._moves = bdd, moves
        self._module_of = np.repeat(np.arange(len(bdd.spans)), [len(span) for span in bdd.spans]).tolist()
        self._levels, needed = [], {0}
        for level in levels_of(bdd.nodes, bdd.roots, bdd.positions):
            if self._module_of[level.place] in needed:
                self._levels.append(level)
                needed.add(level.position.module)
        # The variables on which the function may depend.
        self.variables = sorted(
            level.position.variable for level in self._levels if level.position.module < 0
        )
        self._sides = slice(None, None, -1 if bdd.is_negated else 1)

    def differences(self, moves: Sequence[Ints], steps: int = MOST_STEPS) -> Differences:
        """The `Differences` for any moves, if they take at most so many steps to build."""
        return Differences(self.bdd, self._levels, moves, steps)

    @cached_property
    def _differences_or_limit(self) -> Differences | str:
        try:
            return self.differences(self._moves)
        except DiagramTooLarge as error:
            return str(error)

    @property
    def _differences(self) -> Differences:
        if isinstance(self._differences_or_limit, str):
            raise DiagramTooLarge(self._differences_or_limit)
        return self._differences_or_limit

    def width(self, with_rates: bool = False) -> int:
        """About how many numbers an evaluation holds for each column."""
        numbers = 2 * (len(self.bdd.nodes) + max((level.children.size for level in self._levels), default=0))
        return 2 * (numbers + self._differences.size) if with_rates else numbers

    def _values(
        self,
        levels: list[_Level],
        size: int,
        columns: int,
        chances: Rows,
        ring: Semiring,
        modules: Floats | None = None,
    ) -> Floats:
        """By node, its chance of false and of true.

        The chances of a module's root are read from `modules`, or by default from the result itself.
        """
        values = np.empty((size, 2, columns))
        values[:2] = np.where(np.eye(2, dtype=bool), ring.one, ring.zero)[:, :, None]
        for level in reversed(levels):
            by_class = self._by_class(level.position, chances, values if modules is None else modules, ring)
            values[level.nodes] = _mean(values, level.children, by_class, ring)
        return values

    def _by_class(self, position: Position, chances: Rows, values: Floats, ring: Semiring) -> Floats:
        if position.module >= 0:
            return np.asarray(values[self.bdd.roots[position.module]])
        by_level = chances[position.variable]
        return by_level if position.classes is None else _grouped(by_level, position.classes, ring)

    def chances(self, columns: int, chances: Rows, ring: Semiring = PLAIN) -> Floats:
        """A row for the chance of false, and one for true."""
        values = self._values(self._levels, len(self.bdd.nodes), columns, chances, ring)
        return np.asarray(values[self.bdd.roots[0], self._sides])

    def _critical(
        self, differences: Differences, columns: int, chances: Rows, later: Rows | None, ring: Semiring
    ) -> tuple[Floats, Floats]:
        """The values of the diagram's nodes, and the chance of each node of the differences."""
        values = self._values(self._levels, len(self.bdd.nodes), columns, chances, ring)
        waiting = self._values(self._levels, len(self.bdd.nodes), columns, later, ring) if later else values
        critical = self._values(
            differences.levels, differences.size, columns, later or chances, ring, waiting
        )
        return values, critical[:, 1]

    def rates(
        self, columns: int, chances: Rows, rates: Rows, later: Rows | None, ring: Semiring = PLAIN
    ) -> Floats:
        """A row for the rate of turning false, and one for turning true.

        Where all variables take turns at a fixed instant, those after the one that moves have the chances
        `later`.
        """
        differences = self._differences
        values, critical = self._critical(differences, columns, chances, later, ring)
        turning = np.full(values.shape, ring.zero)
        for place, position, nodes, children in reversed(self._levels):
            total = _mean(turning, children, self._by_class(position, chances, values, ring), ring)
            if (moves := differences.moves[place]).pairs.size:
                if position.module >= 0:
                    pair_rates = turning[self.bdd.roots[position.module], ::-1]
                else:
                    pair_rates = _grouped(rates[position.variable], moves.pair_of, ring)
                by_pair = ring.multiply(critical[differences.roots[place]], pair_rates[:, None])
                here = ring.add.reduce(by_pair, axis=1)
                total = ring.add(total, here)
            turning[nodes] = total
        return np.asarray(turning[self.bdd.roots[0], self._sides])

    def effects(self) -> dict[int, Bools]:
        """For each variable, a row for whether each move can turn the function false, and one for true."""
        differences = self._differences
        local: Rows = {
            place: np.sign(roots.max(axis=0))[..., None] * 1.0 for place, roots in differences.roots.items()
        }
        # Only whether a value is 0 matters, and products of many sums could overflow.
        signs = self._through_modules(differences, local, 1, np.sign)
        return {variable: sign[..., 0] > 0 for variable, sign in signs.items()}

    def criticalities(
        self, differences: Differences, columns: int, chances: Rows, later: Rows | None
    ) -> Rows:
        """For each variable, the chance that each of its moves turns the function false, and true."""
        values, critical = self._critical(differences, columns, chances, later, PLAIN)
        reached = self._reached(chances, values)
        local = {
            place: np.einsum("nc,npsc->psc", reached[nodes], critical[differences.roots[place]])
            for place, _, nodes, _ in self._levels
        }
        return self._through_modules(differences, local, columns, np.asarray)

    def _through_modules(
        self, differences: Differences, local: Rows, columns: int, kept: Callable[[Floats], Floats]
    ) -> Rows:
        """From the effect of each pair of classes on its module to the effect of each move on the whole.

        `kept` gives what is kept of each effect: itself, or only its sign.
        """
        on_whole, found = {0: np.eye(2)[:, self._sides, None] * np.ones(columns)}, {}
        for place, position, _, _ in self._levels:
            of_module = on_whole.get(self._module_of[place], np.zeros((2, 2, columns)))
            effect = kept(np.einsum("psc,stc->ptc", local[place], of_module))
            if position.module < 0:
                # A move within a class has the pair -1, and so gets the last row, of no effect.
                padded = np.concatenate([effect, np.zeros((1, 2, columns))])
                found[position.variable] = padded[differences.moves[place].pair_of].swapaxes(0, 1)
            elif len(effect):
                on_whole[position.module] = effect[::-1]
        return found

    def _reached(self, chances: Rows, values: Floats) -> Floats:
        """The chance of passing each node on the way down from the root of its module."""
        reached = np.zeros(values[:, 0].shape)
        reached[self.bdd.roots] = 1.0
        for _, position, nodes, children in self._levels:
            np.add.at(
                reached, children, reached[nodes, None] * self._by_class(position, chances, values, PLAIN)
            )
        return reached

    def conditionals(self, columns: int, chances: Rows) -> Rows:
        """For each variable, the chance of false given each of its levels."""
        bdd, values = self.bdd, self._values(self._levels, len(self.bdd.nodes), columns, chances, PLAIN)
        reached, place_of = self._reached(chances, values), np.full(len(bdd.nodes), len(bdd.positions))
        for level in self._levels:
            place_of[level.nodes] = level.place
        whole, found, module = {0: np.array([1.0, 0.0])[self._sides, None] * np.ones(columns)}, {}, -1
        for place, position, nodes, children in self._levels:
            if self._module_of[place] != module:
                span = bdd.spans[module := self._module_of[place]]
                # What the edges so far carry to each place of the module, and past its end.
                arriving = np.zeros((len(span) + 1, 2, columns))
            below = reached[nodes, None, None] * values[children]
            given = below.sum(axis=0) + arriving[place - span.start + 1 :].sum(axis=0)
            weights = self._by_class(position, chances, values, PLAIN)[:, None]
            np.add.at(arriving, np.minimum(place_of[children], span.stop) - span.start, below * weights)
            by_class = (given * whole[module]).sum(axis=1)
            if position.module >= 0:
                whole[position.module] = by_class
            else:
                found[position.variable] = (
                    by_class if position.classes is None else by_class[position.classes]
                )
        return found


def _mean(values: Floats, children: Ints, chances: Floats, ring: Semiring) -> Floats:
    """For each row of children, the sum of their values times the chances of their classes."""
    return np.asarray(ring.add.reduce(ring.multiply(values[children], chances[:, None]), axis=1))
