"""The definitions of a model, and which of them a name means in each container."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from relgraph.errors import suggestion
from relgraph.formats.open_psa.document import Element

EVENTS = ("gate", "basic-event", "house-event")
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
# These use fault trees, and leave each tree's own top event as it is.
_OF_EVENT_TREES = (
    "define-event-tree",
    "define-initiating-event",
    "define-initiating-event-group",
    "define-consequence",
    "define-consequence-group",
    "define-rule",
)
# A function is refused where it is called, and its library is never loaded.
_UNUSED_ALONE = ("define-extern-library", "define-extern-function")
_REMEDIES = {
    "include": "No file is opened unasked. Remove it, and give all the files: read_open_psa([a, b]).",
    "define-substitution": "It changes the cut sets. Write it into the gates with <not>, or remove it.",
    "define-alignment": "It sets house events by phase. Remove it, and solve each phase by itself.",
}
# Keeps the message on a long cycle to a line or two.
_MOST_STEPS_SHOWN = 8


class Definition(NamedTuple):
    """An event or a parameter. `name` is its full path if it is private, and `scope` that of its container.

    A member of a common-cause group has the `element` of that group.
    """

    kind: str
    name: str
    scope: tuple[str, ...]
    element: Element

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return self is other


class Names:
    """What some files define. An event and a parameter may share a name. `event_trees` are not read."""

    def __init__(self, roots: Iterable[Element]) -> None:
        self._known: dict[tuple[bool, str], Definition] = {}
        self.gates: list[Definition] = []
        self.event_trees: list[Element] = []
        waiting = [(child, tuple[str, ...](), False) for root in roots for child in root.children][::-1]
        while waiting:
            element, scope, is_private = waiting.pop()
            if (role := element.attributes.get("role")) not in (None, "private", "public"):
                raise element.fault(f'has the role {role!r}. It must be "private" or "public".')
            is_private = is_private if role is None else role == "private"
            if element.tag in _CONTAINERS:
                inner = scope if element.tag == "model-data" else (*scope, element.required("name"))
                waiting += [(child, inner, is_private) for child in reversed(element.children)]
            else:
                self._add(element, scope, is_private)

    def _add(self, element: Element, scope: tuple[str, ...], is_private: bool) -> None:
        kind = element.tag.removeprefix("define-")
        if element.tag in _OF_EVENT_TREES:
            self.event_trees.append(element)
        elif element.tag == "define-CCF-group":
            members = [
                member for child in element.children if child.tag == "members" for member in child.children
            ]
            if not members:
                raise element.fault("has no members. List its basic events in <members>.")
            for member in members:
                self._define("basic-event", member.required("name"), element, scope, is_private)
        elif kind != element.tag and kind in (*EVENTS, "parameter"):
            attributes = ["name", "role", "unit"] if kind == "parameter" else ["name", "role"]
            element.require(attributes, least=1 if kind in ("gate", "parameter") else 0, most=1)
            self._define(kind, element.required("name"), element, scope, is_private)
        elif element.tag not in _UNUSED_ALONE:
            known = [*_CONTAINERS, "define-CCF-group", *(f"define-{tag}" for tag in (*EVENTS, "parameter"))]
            raise element.fault(
                f"is not supported. {_REMEDIES.get(element.tag) or suggestion(element.tag, known)}"
            )

    def _define(
        self, kind: str, name: str, element: Element, scope: tuple[str, ...], is_private: bool
    ) -> None:
        path = ".".join([*scope, name])
        definition = Definition(kind, path if is_private else name, scope, element)
        for key in {(kind == "parameter", spelling) for spelling in (path, definition.name)}:
            earlier = self._known.setdefault(key, definition)
            # A basic event may be declared without a probability, and get one elsewhere.
            if earlier is definition or (kind == earlier.kind == "basic-event" and not element.children):
                continue
            if kind != earlier.kind or kind != "basic-event" or earlier.element.children:
                raise element.fault(
                    f"defines {name!r}, as {earlier.element.place} does. Remove or rename one of them."
                )
            self._known |= {alias: definition for alias, known in self._known.items() if known is earlier}
        if kind == "gate":
            self.gates.append(definition)

    def find(self, name: str, scope: tuple[str, ...] = (), is_parameter: bool = False) -> Definition | None:
        """What a name or a path means, from the innermost container outwards."""
        for depth in range(len(scope), -1, -1):
            if found := self._known.get((is_parameter, ".".join([*scope[:depth], name]))):
                return found
        return None

    def referred_to(self, reference: Element, scope: tuple[str, ...]) -> Definition:
        """The same for an element that must refer to something of its kind."""
        is_parameter = reference.tag == "parameter"
        reference.require(["name", "unit" if is_parameter else "type"])
        name, kind = reference.required("name"), reference.attributes.get("type", reference.tag)
        if (found := self.find(name, scope, is_parameter)) is None:
            known = [spelling for of_parameter, spelling in self._known if of_parameter == is_parameter]
            nearest = suggestion(name, known) if known else ""
            raise reference.fault(
                f"is not defined. {nearest if nearest.endswith('?') else 'Define it.'} "
                "If another file defines it, give both: read_open_psa([a, b])."
            )
        if kind not in ("event", found.kind):
            raise reference.fault(
                f"is defined as a {found.kind}, at {found.element.place}. Write <{found.kind}> here."
            )
        return found


def in_order(
    tops: Iterable[Definition], below: Callable[[Definition], Iterable[Definition]], done: set[Definition]
) -> Iterator[Definition]:
    """The `tops` and all below them that are not yet `done`, each after those that it depends on.

    A cycle is refused.
    """
    for top in tops:
        path = {} if top in done else {top: iter(below(top))}
        while path:
            last = next(reversed(path))
            if (needed := next(path[last], None)) is None:
                del path[last]
                done.add(last)
                yield last
            elif needed in path:
                cycle = [step.name for step in path][list(path).index(needed) :]
                if len(cycle) > _MOST_STEPS_SHOWN:
                    cycle[_MOST_STEPS_SHOWN:] = ["..."]
                shown = " -> ".join([*cycle, needed.name])
                raise needed.element.fault(f"depends on itself: {shown}. Break the cycle.")
            elif needed not in done:
                path[needed] = iter(below(needed))
