"""Blocks whose parts depend on one another: spares that wait, and parts that share a load."""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from relgraph._support.spellings import explained
from relgraph._support.validation import is_whole, number_faults
from relgraph.dsl.components import (
    Block,
    Component,
    Leaf,
    Parts,
    as_parts,
    is_count,
    k_faults,
    lifetime_faults,
    width_of,
)
from relgraph.laws import Law, LawLike
from relgraph.laws.foreign import optional_law_field

# With n up to 200,000, a greater exponent could take the pace of ageing past the range of floats.
_GREATEST_EXPONENT = 20


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class Standby(Block):
    """A block with one part in service. When that fails, the first spare in declared order takes over.

    A repaired part becomes a spare if another is in service, and otherwise goes into service itself.

    Parameters
    ----------
    *parts
        Components, blocks, or lists of them. Each copy of a component counts as a part.
    dormant
        The distribution of each component's life while it waits. Without one, spares do not fail.
    switch
        The probability that a switch-over works. If it does not, the block is down until a part is repaired.
    running
        How many parts are in service. The block needs them all. With fewer it is down, and they run on.
    keeps_age
        If true, a part carries its cumulative hazard between waiting and running, and without `dormant` its
        life pauses. If false, each life starts anew whenever its part goes into service or starts to wait.
        None is false, with a warning where `dormant` is not exponential or failure modes would be renewed.
    rotate
        At each multiple of this time, the next working part in cyclic order takes over, without fail. It
        implies `keeps_age`, needs ``running=1``, and does not mend a failed switch-over.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(mean=100), count=2)
    >>> round(rg.compile(rg.Standby(pumps, switch=0.9)).mttf(), 4)  # 100 + 0.9 * 100
    190.0

    A spare that wears as fast as it would in service is as good as one that runs.

    >>> wear = rg.Weibull(shape=2, scale=100)
    >>> fans = rg.Component("fan", life=wear, count=2)
    >>> hot = rg.Standby(fans, dormant=wear, keeps_age=True)
    >>> [round(rg.compile(block).reliability(100), 4) for block in (hot, rg.Parallel(fans))]
    [0.6004, 0.6004]
    """

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    dormant: Law | None = attrs.field(converter=optional_law_field)
    switch: float
    running: int
    keeps_age: bool | None
    rotate: float | None
    name: str | None

    def __init__(
        self,
        *parts: Parts,
        dormant: LawLike | None = None,
        switch: float = 1.0,
        running: int = 1,
        keeps_age: bool | None = None,
        rotate: float | None = None,
        name: str | None = None,
    ) -> None:
        self.__attrs_init__(parts, dormant, switch, running, keeps_age, rotate, name)

    @property
    def _keeps_age(self) -> bool:
        return bool(self.keeps_age) or self.rotate is not None

    def _faults(self) -> Iterator[str]:
        yield from number_faults("switch", self.switch, "probability")
        if self.dormant is not None:
            yield from (f"dormant: {fault}" for fault in lifetime_faults(self.dormant))
        counted = self.parts and all(is_count(p.count) for p in self.parts if isinstance(p, Leaf))
        if not is_whole(self.running) or self.running < 1 or (counted and self.running > width_of(self)):
            most = f"its {width_of(self)} parts" if counted else "the number of its parts"
            yield f"running is {self.running!r}. It must be a whole number from 1 to {most}."
        if self.keeps_age not in (True, False, None):
            yield f"keeps_age is {self.keeps_age!r}. It must be True or False."
        if self.rotate is not None:
            yield from self._rotation_faults()

    def _rotation_faults(self) -> Iterator[str]:
        yield from number_faults("rotate", self.rotate, "positive")
        if self.running != 1:
            yield (
                f"rotate passes the duty from one part to the next, but running is {self.running!r}. "
                "Leave rotate out, or rotate whole groups: Standby(Series(a, b), Series(c, d), rotate=...)."
            )
        if self.keeps_age is not None and not self.keeps_age:
            yield "with keeps_age=False, each rotation would make a part new. Leave keeps_age out."


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class LoadSharing(Block):
    """A block that works while `k` of its n components do, and whose survivors take up the load.

    With j working, each ages ``(n / j) ** exponent`` times as fast, also while the block is down, and keeps
    its age. An `AgeReplacement` counts plain hours.

    Parameters
    ----------
    k
        How many must work.
    *parts
        Components, or lists of them. Each copy counts. Their lives are those with all n working.
    exponent
        How steeply wear rises with the load. With 0 the block is a `KOutOfN`.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> fans = rg.Component("fan", life=rg.Exponential(mean=100), count=2)
    >>> round(rg.compile(rg.LoadSharing(1, fans, exponent=2)).mttf(), 4)  # 100 / 2 + 100 / 4
    75.0
    """

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    k: int
    exponent: float
    name: str | None

    def __init__(self, k: int, *parts: Parts, exponent: float = 1, name: str | None = None) -> None:
        self.__attrs_init__(parts, k, exponent, name)

    def _needed(self) -> int:
        return int(self.k)

    def _faults(self) -> Iterator[str]:
        yield from k_faults(self, self.k, "parts")
        if faults := number_faults("exponent", self.exponent, "non-negative"):
            yield from faults
        elif self.exponent > _GREATEST_EXPONENT:
            yield f"exponent is {self.exponent:g}. It must be from 0 to {_GREATEST_EXPONENT}."
        for part in self.parts:
            if isinstance(part, Leaf | Block) and not isinstance(part, Component):
                what = repr(part.name) if isinstance(part, Leaf) else f"its {type(part).__name__}"
                yield (
                    f"only components share a load, and {what} is none. Declare a train as one "
                    "Component(name, modes=[...]), with a FailureMode for each of its parts."
                )
