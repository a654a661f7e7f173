"""The format's connectives, as gates. An input is a part or a gate, or True or False for a constant."""

import functools
import math
import re
from typing import TypeAlias

from relgraph.dsl.components import Leaf
from relgraph.dsl.fault_trees import And, AtLeast, Gate, Not, Or
from relgraph.errors import suggestion
from relgraph.formats.open_psa.document import Element

Input: TypeAlias = Leaf | Gate | bool

_ANY_NUMBER = (1, math.inf)
# The fewest and the most inputs.
_CONNECTIVES = {
    **dict.fromkeys(["and", "or", "nand", "nor", "xor", "iff", "atleast", "cardinality"], _ANY_NUMBER),
    "not": (1, 1),
    "imply": (2, 2),
}
_BOUNDS = {"atleast": ["min"], "cardinality": ["min", "max"]}
# XML Schema's nonNegativeInteger, with no more digits than a gate's inputs could need.
_WHOLE = re.compile(r"(?:\+|-(?=0+\Z))?0*([0-9]{1,9})")


def require_connective(element: Element) -> None:
    """Refuse what is no connective, or is not written as one."""
    if element.tag not in _CONNECTIVES:
        known = [*_CONNECTIVES, "gate", "basic-event", "house-event", "event", "constant"]
        raise element.fault(f"is not supported in a gate. {suggestion(element.tag, known)}")
    element.require(_BOUNDS.get(element.tag, ()), *_CONNECTIVES[element.tag])


def connected(element: Element, inputs: list[Input], name: str | None) -> Input:
    """The gate of a connective, or a constant."""
    tag = element.tag
    if tag in ("and", "or"):
        return _at_least(len(inputs) if tag == "and" else 1, inputs, name)
    if tag in ("nand", "nor", "not"):
        return _negated(_at_least(len(inputs) if tag == "nand" else 1, inputs), name)
    if tag == "imply":
        return _at_least(1, [_negated(inputs[0]), inputs[1]], name)
    if tag in ("xor", "iff"):
        return named(
            functools.reduce(lambda a, b: _differ(a, b if tag == "xor" else _negated(b)), inputs), name
        )
    least, *most = (_bound(element, attribute) for attribute in _BOUNDS[tag])
    if least > min([len(inputs), *most]):
        raise element.fault(
            f"has min={least}, so it can never hold. It can be at most {min([len(inputs), *most])}."
        )
    if not most:
        return _at_least(least, inputs, name)
    return _at_least(2, [_at_least(least, inputs), _negated(_at_least(most[0] + 1, inputs))], name)


def named(source: Input, name: str | None) -> Input:
    """A gate that passes on its one input, if there is a name to give."""
    return _at_least(1, [source], name)


def _bound(element: Element, attribute: str) -> int:
    text = element.required(attribute)
    if not (whole := _WHOLE.fullmatch(text)):
        raise element.fault(f"has {attribute}={text!r}. It must be a whole number, 0 or more.")
    return int(whole[1])


def _at_least(k: int, inputs: list[Input], name: str | None = None) -> Input:
    k -= sum(source is True for source in inputs)
    parts = [source for source in inputs if not isinstance(source, bool)]
    if not 0 < k <= len(parts):
        return k <= 0
    if k in (1, len(parts)):
        distinct = list(dict.fromkeys(parts))
        if len(distinct) == 1 and name is None:
            return distinct[0]
        return (Or if k == 1 else And)(distinct, name=name)
    # An input that is listed twice has two votes, so each repeat gets a gate that passes it on.
    first = {part: place for place, part in reversed(list(enumerate(parts)))}
    votes = [part if first[part] == place else Or(part) for place, part in enumerate(parts)]
    return AtLeast(k, votes, name=name)


def _negated(source: Input, name: str | None = None) -> Input:
    return not source if isinstance(source, bool) else Not(source, name=name)


def _differ(a: Input, b: Input) -> Input:
    return _at_least(1, [_at_least(2, [a, _negated(b)]), _at_least(2, [_negated(a), b])])
