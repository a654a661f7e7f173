"""The minimal cut sets of a model."""

from __future__ import annotations

import html
import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from relgraph._support.caching import cached_property
from relgraph._support.validation import is_whole
from relgraph.assembly.independence.decomposition import too_large
from relgraph.assembly.logic.cut_structure import Member, cut_structure
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.dsl.components import Leaf
from relgraph.dsl.redundancy import Standby
from relgraph.errors import ArgumentError, UndefinedError, UnsupportedError, listed
from relgraph.numerics.boolean.minimal_sets import MinimalSets
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.results.cut_probabilities import Alike, CutProbabilities

if TYPE_CHECKING:
    import pandas as pd

# Where probabilities do not multiply, up to so many sets are put in order one by one.
_MOST_SORTED = 20_000
# The likeliest kinds are looked for among so many sets.
_MOST_GROUPED = 2000
_SHOWN = 10


class Kind(NamedTuple):
    """Cut sets with as many copies of the same `parts`: their number, and the largest probability."""

    name: str
    parts: list[Leaf | Standby]
    ways: int
    probability: float


def require_parts(system: Compiled, asked: str, remedy: str) -> Plant:
    """Refuse a question about parts where a model has only states."""
    if system.plant is None:
        subject = f"{asked} is not defined for this model."
        raise UndefinedError("It is a graph of states, and has no parts.", subject=subject, remedy=remedy)
    return system.plant


def _minimal_sets(system: Compiled) -> tuple[list[Member], MinimalSets]:
    plant = require_parts(system, "cut_sets", "To see how likely each state is: model.state_probabilities()")
    try:
        members, diagram = cut_structure(plant)
        return members, MinimalSets(diagram, plant.is_monotone)
    except DiagramTooLarge as error:
        remedy = "Ask for those of its blocks one at a time, as in relgraph.compile(block).cut_sets()"
        raise UnsupportedError(
            too_large(error), subject="cut_sets cannot be found for this model.", remedy=remedy
        ) from None


class CutSets:
    """The least sets of parts whose being down together brings the system down. `Model.cut_sets` makes one.

    Iterating gives each as a frozenset of names, likeliest first. `len` gives their number, as `count` does.

    Examples
    --------
    >>> import relgraph as rg
    >>> a, b, c = (rg.Event(name, probability=0.1) for name in "abc")
    >>> [sorted(names) for names in rg.compile(rg.FaultTree(rg.Or(rg.And(a, b), c))).cut_sets()]
    [['c'], ['a', 'b']]
    """

    def __init__(self, system: Compiled, max_order: int | None, t: float) -> None:
        if max_order is not None and not (is_whole(max_order) and max_order >= 0):
            raise ArgumentError(f"max_order is {max_order!r}. It must be a whole number, such as 3, or None.")
        self._system, self._max_order, self._t = system, None if max_order is None else int(max_order), t
        self._members, self._sets = system.prepared(_minimal_sets)

    @cached_property
    def count(self) -> int:
        """Their number, which is found without listing them.

        Examples
        --------
        >>> import relgraph as rg
        >>> disks = rg.Component("disk", life=rg.Exponential(mean=1e5), count=100)
        >>> rg.compile(rg.KOutOfN(91, disks)).cut_sets().count  # Any 10 of 100.
        17310309456440
        """
        return self._sets.count(self._max_order)

    def __len__(self) -> int:
        if self.count > sys.maxsize:
            raise OverflowError(f"There are {self.count:,} cut sets, too many for len(). Use .count.")
        return self.count

    def __bool__(self) -> bool:
        return bool(self.count)

    @cached_property
    def _probabilities(self) -> CutProbabilities:
        return CutProbabilities(self._system, self._members, self._t)

    @cached_property
    def _costs(self) -> list[int]:
        return self._probabilities.costs(self._sets.variables)

    @cached_property
    def _sorted(self) -> list[list[int]] | None:
        """All sets by probability. None if the order by cost is already right, or sorting is not possible."""
        if self._probabilities.multiply or self.count > _MOST_SORTED:
            return None
        sets = list(self._sets.cheapest_first(self._costs, self._max_order))
        chances = [float(f"{self._probabilities.of(numbers):.6g}") for numbers in sets]
        if any(map(math.isnan, chances)):
            return None
        return [sets[k] for k in sorted(range(len(sets)), key=lambda k: -chances[k])]

    def _numbered(self) -> Iterator[list[int]]:
        return iter(self._sorted) if self._sorted else self._sets.cheapest_first(self._costs, self._max_order)

    def __iter__(self) -> Iterator[frozenset[str]]:
        return (frozenset(self._members[k].name for k in numbers) for numbers in self._numbered())

    def _rows(self, limit: int | None) -> list[tuple[tuple[str, ...], int, float]]:
        sets = list(itertools.islice(self._numbered(), limit))
        return [
            (tuple(self._members[k].name for k in numbers), len(numbers), chance)
            for numbers, chance in zip(sets, self._probabilities.checked(sets), strict=True)
        ]

    def _kinds(self, most: int) -> list[Kind]:
        """The likeliest sets, where those that differ only in which copies they have are one kind."""
        kinds: dict[frozenset[tuple[Alike, int]], Kind] = {}
        examples = []
        for numbers in itertools.islice(self._numbered(), _MOST_GROUPED):
            members = [self._members[k] for k in numbers]
            # The long run forgets the present ages.
            alike = [self._probabilities.alike(m) if self._t < math.inf else (m.part, None) for m in members]
            counts = Counter(alike)
            if (key := frozenset(counts.items())) in kinds:
                continue
            if len(kinds) == most:
                break
            names = {
                (part, copy): part.name
                if isinstance(part, Leaf) and part.count > 1 and copy is None
                else member.name
                for (part, copy), member in zip(alike, members, strict=True)
            }
            name = " + ".join(f"{n} × {names[each]}" if n > 1 else names[each] for each, n in counts.items())
            ways = math.prod(
                math.comb(getattr(part, "count", 1), n) for (part, copy), n in counts.items() if copy is None
            )
            kinds[key] = Kind(
                name or "(no part)", list(dict.fromkeys(part for part, _ in counts)), ways, math.nan
            )
            examples.append(numbers)
        chances = self._probabilities.checked(examples)
        return [kind._replace(probability=p) for kind, p in zip(kinds.values(), chances, strict=True)]

    @property
    def notes(self) -> list[str]:
        """What the sets and their probabilities mean, where that is not plain.

        Examples
        --------
        >>> import relgraph as rg
        >>> a, b = (rg.Event(name, probability=0.1) for name in "ab")
        >>> rg.compile(rg.FaultTree(rg.And(a, rg.Not(b)))).cut_sets().notes
        ['With Not gates or a rule, the structure need not be monotone. ...']
        """
        plant, probabilities, notes = self._system.plant, self._probabilities, []
        assert plant is not None
        if not plant.is_monotone:
            notes.append(
                "With Not gates or a rule, the structure need not be monotone. These are the least sets that "
                "bring the system down while all other parts work; a larger set may leave it up."
            )
        if plant.assembly.up is not None and any(standby.switch < 1 for standby in plant.standbys):
            notes.append("The rule can also be broken by a switch-over that fails, which no set shows.")
        if plant.causes:
            notes.append(
                "A common cause is no member. It adds to the probability of the sets that it strikes."
            )
        if self._costs and not probabilities.multiply and self.count and self._sorted is None:
            notes.append(
                "The order is by the product of each member's own probability, which is only a guide here."
            )
        if probabilities.unsolved:
            names = listed([leaf.name for leaf in probabilities.unsolved])
            notes.append(f"No solver gives the probabilities of sets with {names}, so those are NaN.")
        if math.isinf(self._t) and not all(map(plant.is_restored, plant.components)):
            notes.append(
                "A part that is never repaired is down in the long run. Give a time: model.cut_sets(t=...)."
            )
        return notes

    def to_frame(self, limit: int | None = 1000) -> pd.DataFrame:
        """The likeliest sets as a table.

        Parameters
        ----------
        limit
            The most rows, or None for all.

        Returns
        -------
        pandas.DataFrame
            With the columns "parts", a tuple of names; "order", their number; and "probability", that they
            are all down together.

        Examples
        --------
        >>> import relgraph as rg
        >>> a, b, c = (rg.Event(name, probability=0.1) for name in "abc")
        >>> rg.compile(rg.FaultTree(rg.Or(rg.And(a, b), c))).cut_sets().to_frame()
            parts  order  probability
        0    (c,)      1         0.10
        1  (a, b)      2         0.01
        """
        import pandas as pd

        if limit is not None and not (is_whole(limit) and limit >= 0):
            raise ArgumentError(
                f"limit is {limit!r}. It must be a whole number, such as 1000, or None for all."
            )
        rows = self._rows(None if limit is None else int(limit))
        table = pd.DataFrame(rows, columns=["parts", "order", "probability"]).astype(
            {"order": int, "probability": float}
        )
        table.attrs["notes"] = self.notes
        return table

    def _title(self) -> str:
        limit = "" if self._max_order is None else f" of order {self._max_order} or less"
        likeliest = f". The {_SHOWN} likeliest" if self.count > _SHOWN else ""
        time = "" if math.isinf(self._t) else f" at t = {self._t:g}"
        return f"{self.count:,} minimal cut set{'s' * (self.count != 1)}{limit}{likeliest}{time}"

    def _lines(self) -> list[tuple[str, str]]:
        return [(f"{chance:.4g}", ", ".join(names) or "(no part)") for names, _, chance in self._rows(_SHOWN)]

    def __repr__(self) -> str:
        lines = [f"  {chance:<10} {names}" for chance, names in self._lines()]
        return "\n".join([self._title() + ":" * bool(lines), *lines, *self.notes])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><td>{chance}</td><td style="text-align:left">{html.escape(names)}</td></tr>'
            for chance, names in self._lines()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><table><caption>{self._title()}</caption>{rows}</table>{notes}</div>"
