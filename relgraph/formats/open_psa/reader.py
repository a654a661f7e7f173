"""`read_open_psa`."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from relgraph._support.spellings import explained
from relgraph.dsl.components import Leaf
from relgraph.dsl.fault_trees import Event, FaultTree, Or, titled_tree
from relgraph.dsl.flattening import is_list
from relgraph.errors import ArgumentError, ModelError, listed, suggestion
from relgraph.formats.open_psa.document import MOST_EVENTS, Element, read_document, too_many_events
from relgraph.formats.open_psa.expressions import Expressions
from relgraph.formats.open_psa.failure_models import FailureModel, as_part
from relgraph.formats.open_psa.gates import Input, connected, named, require_connective
from relgraph.formats.open_psa.names import EVENTS, Definition, Names, in_order

_REFERENCES = ("event", *EVENTS)
# Each is solved as a component, in a millisecond or two.
_MOST_FAILURE_MODELS = 40_000


@explained
def read_open_psa(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], *, top: str | None = None
) -> FaultTree:
    """Read a fault tree in the Open-PSA Model Exchange Format.

    A basic event with a fixed probability becomes an `Event`, and one with a failure model a `Component`.
    Times are in hours, and the mission time is the `t` of each measure. Labels are in `FaultTree.labels`.

    Parameters
    ----------
    path
        An XML file, or several that make one model.
    top
        The name of the top gate. It is needed if several gates are the input of no other.

    Returns
    -------
    FaultTree

    Raises
    ------
    ModelError
        With the file and the line of anything that is wrong, or that would change the answer and is not read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import relgraph as rg
    >>> text = '''<opsa-mef><define-fault-tree name="pumps">
    ...   <define-gate name="no flow"><and><basic-event name="a"/><basic-event name="b"/></and></define-gate>
    ...   <define-basic-event name="a"><float value="0.1"/></define-basic-event>
    ...   <define-basic-event name="b"><float value="0.2"/></define-basic-event>
    ... </define-fault-tree></opsa-mef>'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "pumps.xml")).write_text(text)
    ...     tree = rg.read_open_psa(path)
    >>> round(rg.compile(tree).unavailability(), 6)
    0.02
    """
    paths: list[Any] = list(path) if is_list(path) and not hasattr(path, "read") else [path]
    if not paths or not all(isinstance(given, str | os.PathLike) for given in paths):
        raise ArgumentError(f"path is {path!r}. Give the name of an XML file, or a list of such names.")
    files = {os.path.abspath(file): file for file in (Path(os.path.expanduser(given)) for given in paths)}
    names = Names(read_document(file, MOST_EVENTS if top is None else math.inf) for file in files.values())
    return _Reader(names, ", ".join(file.name for file in files.values())).tree(top)


class _CommonCauseGroup(NamedTuple):
    """Each member's `total` probability, the share `beta` of it, and the `event` that fails all members."""

    total: float | FailureModel
    beta: float
    event: Leaf


class _Reader:
    def __init__(self, names: Names, files: str) -> None:
        self._names, self._files, self._expressions = names, files, Expressions(names)
        # Both by the identity of an element: what each reference means, and each group that has been read.
        self._meanings: dict[int, Definition] = {}
        self._groups: dict[int, _CommonCauseGroup] = {}
        self._inputs = {gate: self._inputs_of(gate) for gate in names.gates}
        self._parts: dict[Definition, Input] = {}
        self._failure_models = 0

    def _inputs_of(self, gate: Definition) -> list[Definition]:
        inputs = []
        for element in gate.element.children[0].descendants():
            if element.tag in _REFERENCES:
                inputs.append(self._names.referred_to(element, gate.scope))
                self._meanings[id(element)] = inputs[-1]
            elif element.tag != "constant":
                require_connective(element)
        return inputs

    def _below(self, definition: Definition) -> list[Definition]:
        return self._inputs.get(definition, [])

    def tree(self, name: str | None) -> FaultTree:
        """The tree below the top gate."""
        everything = list(in_order(self._names.gates, self._below, set()))
        top = self._only_top() if name is None else self._named_top(name)
        below = everything if name is None else list(in_order([top], self._below, set()))
        if len(below) > MOST_EVENTS:
            raise too_many_events(self._files, len(below))
        build = {"gate": self._gate, "basic-event": self._basic_event, "house-event": self._house_event}
        for definition in below:
            self._parts[definition] = build[definition.kind](definition)
        found = self._parts[top]
        found = Event(top.name, probability=float(found)) if isinstance(found, bool) else found
        title = top.name if name is not None or not top.scope else top.scope[0]
        return titled_tree(found, title, "h" if self._failure_models else None, self._labels(below))

    def _labels(self, definitions: list[Definition]) -> dict[str, str]:
        """The label of a common-cause group goes to the event that fails all its members."""
        labels = {}
        for definition in definitions:
            if label := definition.element.label:
                group = self._groups.get(id(definition.element))
                labels[group.event.name if group else definition.name] = label
        return labels

    def _only_top(self) -> Definition:
        used = {source for inputs in self._inputs.values() for source in inputs}
        tops = [gate for gate in self._names.gates if gate not in used]
        if not tops:
            raise ModelError(
                f"{self._files}: no gate is defined. Give the file with the tree too: read_open_psa([a, b])."
            )
        choice = f"as in top={tops[0].name!r}, or FILE.xml:{tops[0].name} on the command line."
        if self._names.event_trees:
            raise self._names.event_trees[0].fault(
                "belongs to an event tree, which is not supported. To solve one fault tree "
                f"alone, name its top, {choice}"
            )
        if len(tops) > 1:
            places = listed([f"{top.name} ({top.element.place})" for top in tops]).replace("'", "")
            raise ModelError(
                f"The top is ambiguous, as no gate has these as inputs: {places}. Choose one, {choice}"
            )
        return tops[0]

    def _named_top(self, name: str) -> Definition:
        found = self._names.find(name) if isinstance(name, str) else None
        if found is None or found.kind != "gate":
            known = [gate.name for gate in self._names.gates]
            raise ArgumentError(
                f"top is {name!r}, which is no gate of {self._files}. {suggestion(name, known)}"
            )
        return found

    def _gate(self, gate: Definition) -> Input:
        formula, values = gate.element.children[0], dict[int, Input]()
        for element in formula.descendants():
            if element.tag in _REFERENCES:
                values[id(element)] = self._parts[self._meanings[id(element)]]
            elif element.tag == "constant":
                values[id(element)] = element.truth()
            else:
                inputs = [values[id(child)] for child in element.children]
                values[id(element)] = connected(element, inputs, gate.name if element is formula else None)
        return values[id(formula)] if formula.children else named(values[id(formula)], gate.name)

    @staticmethod
    def _house_event(house: Definition) -> bool:
        for value in house.element.children:
            if value.tag not in ("constant", "bool"):
                raise value.fault('is no value of a house event. Write <constant value="true"/>, or "false".')
            return value.truth()
        return False

    def _probability(self, expression: Element, scope: tuple[str, ...]) -> float | FailureModel:
        found = self._expressions.probability(expression, scope)
        self._failure_models += isinstance(found, FailureModel)
        if self._failure_models > _MOST_FAILURE_MODELS:
            raise ModelError(
                f"{self._files}: over {_MOST_FAILURE_MODELS:,} basic events depend on the mission time, "
                "which is the limit. Put a number in place of <system-mission-time/>, or read the branches "
                "one at a time, by naming a lower gate in top=."
            )
        return found

    def _basic_event(self, event: Definition) -> Input:
        element = event.element
        if element.tag == "define-CCF-group":
            if id(element) not in self._groups:
                self._groups[id(element)] = self._group(element, event.scope)
            total, beta, common = self._groups[id(element)]
            return Or(as_part(event.name, total, 1 - beta), common)
        if not element.children:
            raise element.fault('has no probability. Put one in it, such as <float value="1e-3"/>.')
        return as_part(event.name, self._probability(element.children[0], event.scope))

    def _group(self, group: Element, scope: tuple[str, ...]) -> _CommonCauseGroup:
        if (model := group.required("model")) != "beta-factor":
            raise group.fault(
                f'has the model {model!r}, and only "beta-factor" is supported. Use that, or write each '
                "common cause as a basic event."
            )
        parts = [
            part
            for child in group.children
            for part in (child.children if child.tag == "factors" else [child])
        ]
        if sorted(part.tag for part in parts) != ["distribution", "factor", "members"]:
            raise group.fault("must have one <members>, one <distribution> and one <factor>.")
        distribution, factor, _ = sorted(parts, key=lambda part: part.tag)
        distribution.require((), 1, 1)
        factor.require(["level"], 1, 1)
        if not 0 <= (beta := self._expressions.number(factor.children[0], scope)) <= 1:
            raise factor.fault(f"is {beta:g}. It must be from 0 to 1.")
        total, name = self._probability(distribution.children[0], scope), group.required("name")
        if any(other.event.name == f"{name} (common cause)" for other in self._groups.values()):
            name = ".".join([*scope, name])
        return _CommonCauseGroup(total, beta, as_part(f"{name} (common cause)", total, beta))
