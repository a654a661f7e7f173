"""Flattening nested lists without recursion."""

from collections.abc import Iterable
from typing import TypeGuard

from relgraph.errors import ModelError

# Nesting deeper than this is taken for a container that contains itself.
_DEEPEST = 200_000


def is_list(item: object) -> TypeGuard[Iterable[object]]:
    """Whether something holds other things. Text does not."""
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def flat(items: object) -> tuple[object, ...]:
    """The leaves of nested iterables, in order."""
    leaves, unfinished = [], [iter([items])]
    while unfinished:
        for item in unfinished[-1]:
            if is_list(item):
                unfinished.append(iter(item))
                break
            leaves.append(item)
        else:
            unfinished.pop()
        if len(unfinished) > _DEEPEST:
            raise ModelError(
                f"A {type(item).__name__} is nested without end. Give a flat list of declarations."
            )
    return tuple(leaves)
