"""Fault trees: basic events, and the gates that combine them with parts.

A gate is a block that is down while its event holds, so everything that solves blocks solves gates too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

import attrs

from relgraph._support.spellings import explained
from relgraph.dsl.components import (
    Block,
    Leaf,
    Parts,
    as_parts,
    copies_faults,
    k_faults,
    width_of,
)


@explained
@attrs.frozen(eq=False)
class Event(Leaf):
    """A basic event that holds from the start with some probability, for good. As a part, it is down then.

    Parameters
    ----------
    name
        It appears in cut sets and in the names of states.
    probability
        The chance that it holds.

    Examples
    --------
    >>> import relgraph as rg
    >>> leak, spark = rg.Event("leak", probability=0.01), rg.Event("spark", probability=0.2)
    >>> round(rg.compile(rg.FaultTree(rg.And(leak, spark))).unavailability(), 6)
    0.002
    """

    name: str
    probability: float = attrs.field(kw_only=True)
    count: int = attrs.field(default=1, init=False, repr=False)
    capacity: float | None = attrs.field(default=None, init=False, repr=False)


@attrs.frozen(eq=False, init=False, repr=False)
class Gate(Block):
    """The base of the gates."""

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    name: str | None

    def __init__(self, *inputs: Parts, name: str | None = None) -> None:
        self.__attrs_init__(inputs, name)


@explained
class And(Gate):
    """A gate that holds while all of its inputs do.

    Parameters
    ----------
    *inputs
        Gates, events, or parts, which stand for their being down. Each copy of a component is an input.
    name
        It appears in the picture of the tree.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10), count=2)
    >>> round(rg.compile(rg.FaultTree(rg.And(pumps, name="no flow"))).unavailability(), 6)  # 0.1 ** 2
    0.01
    """

    __slots__ = ()

    def _needed(self) -> int:
        return 1


@explained
class Or(Gate):
    """A gate that holds while any of its inputs does.

    Parameters
    ----------
    *inputs
        Gates, events, or parts, which stand for their being down. Each copy of a component is an input.
    name
        It appears in the picture of the tree.

    Examples
    --------
    >>> import relgraph as rg
    >>> flood, fire = rg.Event("flood", probability=0.1), rg.Event("fire", probability=0.2)
    >>> round(rg.compile(rg.FaultTree(rg.Or(flood, fire))).unavailability(), 6)  # 1 - 0.9 * 0.8
    0.28
    """

    __slots__ = ()
    _adds: ClassVar[bool] = False

    def _needed(self) -> int:
        return width_of(self)


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class AtLeast(Gate):  # type: ignore[override]
    """A voting gate, which holds while at least `k` of its inputs do.

    Parameters
    ----------
    k
        How many inputs must hold. It counts failures, where the k of `KOutOfN` counts parts that work.
    *inputs
        Gates, events, or parts, which stand for their being down. Each copy of a component is an input.
    name
        It appears in the picture of the tree.

    Examples
    --------
    >>> import relgraph as rg
    >>> faults = [rg.Event(name, probability=0.1) for name in "abc"]
    >>> round(rg.compile(rg.FaultTree(rg.AtLeast(2, faults))).unavailability(), 6)  # 3 * 0.009 + 0.001
    0.028
    """

    k: int

    def __init__(self, k: int, *inputs: Parts, name: str | None = None) -> None:
        self.__attrs_init__(inputs, name, k)

    def _needed(self) -> int:
        return width_of(self) - int(self.k) + 1

    def _faults(self) -> Iterator[str]:
        yield from Gate._faults(self)
        yield from k_faults(self, self.k, "inputs")


@explained
class Not(Gate):
    """A gate that holds while its input does not. With one, a repair can bring the system down.

    Parameters
    ----------
    input
        A gate, an event, or a part, which stands for its being down.
    name
        It appears in the picture of the tree.

    Examples
    --------
    >>> import relgraph as rg
    >>> leak, alarm = rg.Event("leak", probability=0.1), rg.Event("alarm", probability=0.9)
    >>> round(rg.compile(rg.FaultTree(rg.And(leak, rg.Not(alarm)))).unavailability(), 6)
    0.01
    """

    __slots__ = ()
    _is_negated: ClassVar[bool] = True

    def __init__(self, input: Parts, *, name: str | None = None) -> None:
        super().__init__(input, name=name)

    def _needed(self) -> int:
        return 1

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from _one_input_faults(self)


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class FaultTree(Block):
    """A block that is down while its top event holds. The model's unavailability is that event's probability.

    Parameters
    ----------
    top
        A gate, an event, or a part. Any of those may be an input of several gates.
    name
        A name for pictures and totals. By default the model is named after the top gate.

    Examples
    --------
    >>> import relgraph as rg
    >>> power, a, b = (rg.Event(name, probability=0.1) for name in ("power", "a", "b"))
    >>> tree = rg.FaultTree(rg.And(rg.Or(power, a), rg.Or(power, b)))
    >>> round(rg.compile(tree).unavailability(), 6)  # 0.1 + 0.9 * 0.1 ** 2
    0.109
    """

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    name: str | None = None
    # A file gives its times in hours.
    _time_unit: str | None = None
    _labels: dict[str, str] = attrs.field(factory=dict)
    _adds: ClassVar[bool] = False

    def __init__(self, top: Parts, *, name: str | None = None) -> None:
        self.__attrs_init__(top, name)

    @property
    def top(self) -> Any:
        """The top event.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.FaultTree(rg.Event("leak", probability=0.01)).top.name
        'leak'
        """
        return self.parts[0]

    @property
    def labels(self) -> dict[str, str]:
        """The label of each gate and event that has one in the tree's file, by its name.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.FaultTree(rg.Event("leak", probability=0.01)).labels
        {}
        """
        return dict(self._labels)

    def _needed(self) -> int:
        return 1

    def _faults(self) -> Iterator[str]:
        return _one_input_faults(self)


def titled_tree(top: Parts, title: str, time_unit: str | None, labels: dict[str, str]) -> FaultTree:
    """A tree that names its model and the unit of time, as an `Assembly` otherwise does."""
    tree = object.__new__(FaultTree)
    tree.__attrs_init__(top, title, time_unit, labels)
    return tree


def _one_input_faults(block: Block) -> Iterator[str]:
    if len(block.parts) > 1:
        yield (
            f"it was given {len(block.parts)} inputs, and takes one. Combine them, as in Or(...) or And(...)."
        )
    yield from copies_faults(block.parts)
