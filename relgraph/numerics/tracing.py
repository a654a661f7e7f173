"""Find the decision diagram of a Python function by calling it with stand-ins for its variables.

Arithmetic on a stand-in combines diagrams. Where the function asks whether one is true, as `if`, `and` and
`min` do, it is called again for each answer that is possible.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram, applied

_ALWAYS = DecisionDiagram({}, np.array([True]))
# Levels of diagrams that may be combined once the function has branched: a few seconds' work.
_MOST_WORK = 60_000
LOGICAL: dict[np.ufunc, np.ufunc] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


class ShiftsBits(Exception):
    """A function uses << or >>, so by & and | it means operations on bits."""


def truth(operand: object) -> object:
    """An operand of a logical operator. Python has made -1 of ~False, and -2 of ~True."""
    return operand == -1 if type(operand) is int and operand < 0 else operand


def applied_to_counts(ufunc: np.ufunc, *operands: object, method: str = "__call__", **options: object) -> Any:
    """A ufunc by which True + True is 2, as it is for numbers, and 2 & 1 is True."""
    if ufunc in (np.left_shift, np.right_shift):
        raise ShiftsBits
    arrays = [np.asarray(operand) for operand in operands]
    if ufunc in (np.add, np.subtract, np.negative):
        arrays = [array.astype(np.int64) if array.dtype == bool else array for array in arrays]
    return getattr(LOGICAL.get(ufunc, ufunc), method)(*arrays, **options)


class Traced(NDArrayOperatorsMixin):
    """A number that depends on the variables."""

    def __init__(self, diagram: DecisionDiagram, tracer: "Tracer") -> None:
        self.diagram, self._tracer = diagram, tracer

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: ArrayLike, **options: object) -> object:
        if method != "__call__" or set(options) - {"out"} or any(np.ndim(value) for value in inputs):
            return NotImplemented
        operands = [_diagram(truth(value) if ufunc in LOGICAL else value) for value in inputs]
        return Traced(
            self._tracer.apply(lambda *values: applied_to_counts(ufunc, *values), *operands), self._tracer
        )

    def __bool__(self) -> bool:
        return self._tracer.decide(self.diagram)


def _diagram(value: object) -> DecisionDiagram:
    value = value.item() if isinstance(value, np.ndarray) else value
    return value.diagram if isinstance(value, Traced) else DecisionDiagram({}, np.array([value]))


class Tracer:
    """Makes stand-ins, and follows every way through one function of them."""

    def __init__(self) -> None:
        self._work, self._calls = 0, 0
        self._answers: list[bool] = []
        self._asked = 0
        self._within = _ALWAYS
        self._untried: list[tuple[list[bool], DecisionDiagram]] = [([], _ALWAYS)]

    def variable(self, v: int, values: np.ndarray) -> Traced:
        """A number that is `values[x]` when variable `v` is x."""
        distinct, place = np.unique(values, return_inverse=True)
        return Traced(DecisionDiagram({v: place[None]} if len(distinct) > 1 else {}, distinct), self)

    def apply(self, function: Callable[..., ArrayLike], *operands: DecisionDiagram) -> DecisionDiagram:
        """An elementwise function of diagrams, within the allowance of work."""
        # A function that never branches is called once, and its work is not limited.
        if self._calls > 1:
            self._work += 1 + max(len(operand.children) for operand in operands)
        if self._work > _MOST_WORK:
            raise DiagramTooLarge
        return applied(function, operands)

    def combined(self, function: Callable[..., ArrayLike], *operands: object) -> Traced:
        """An elementwise function of stand-ins that is no ufunc."""
        return Traced(self.apply(function, *map(_diagram, operands)), self)

    def decide(self, condition: DecisionDiagram) -> bool:
        """The answer on the way that is being followed. If both are possible, the other is kept for later."""
        if self._asked == len(self._answers):
            yes = self.apply(np.logical_and, self._within, condition)
            no = self.apply(lambda within, holds: within & (holds == 0), self._within, condition)
            if yes.values.any() and no.values.any():
                self._untried.append(([*self._answers, False], no))
            self._answers.append(bool(yes.values.any()))
            self._within = yes if self._answers[-1] else no
        self._asked += 1
        return self._answers[self._asked - 1]

    def trace(self, function: Callable[[], object]) -> DecisionDiagram:
        """The diagram of what `function` returns."""
        result = DecisionDiagram({}, np.array([False]))
        while self._untried:
            self._answers, self._within = self._untried.pop()
            self._asked, self._calls = 0, self._calls + 1
            value = _diagram(function())
            result = self.apply(np.where, self._within, value, result)
        return result
