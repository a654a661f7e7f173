"""Find the model that a file means, and compile it."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import networkx as nx
import numpy as np

from relgraph.cli.script import MODULE_NAME, blaming, imported
from relgraph.compiler import compile
from relgraph.dsl.components import Assembly, Block, Component, walk
from relgraph.dsl.fault_trees import Event
from relgraph.dsl.system import System
from relgraph.errors import ArgumentError, ModelError, RelgraphError, listed, suggestion
from relgraph.formats.open_psa import read_open_psa
from relgraph.model import Model
from relgraph.policy import SOLVE_ONLY
from relgraph.structure import Structure

_CONVENTIONAL_NAMES = ("model", "system")
_KINDS = System | Assembly | Block | Component | Event | Model | Structure | nx.Graph
_WHAT = "a System, an assembly, a Model, a graph, or a function that returns one"
_COMPARED = ("up", "initial", "cost", "src", "dst", "rate", "edge_cost")


@contextlib.contextmanager
def loaded(
    path: Path, name: str | None, tol: float | None = None, more: Sequence[Path] = ()
) -> Iterator[tuple[str, Model]]:
    """The name in the file, which is chosen if not given, and its model. A Model keeps its own `tol`.

    In an Open-PSA file the name is that of the top gate, and `more` files may belong to the model.
    An exception in the file's functions is blamed on its line until the block ends, as solvers call them.
    """
    if _is_xml(path):
        model = _compiled(read_open_psa([path, *more], top=name), tol, str(path))
        yield name or str(model.name), model
        return
    if more:
        raise ArgumentError(
            f"Only an Open-PSA model can be in several files, and {path} is none. Give one file."
        )
    with blaming(path):
        with imported(path) as names:
            name = name or _chosen(path, names)
            model = _compiled(_source(path, names, name), tol, f"{path}:{name}")
        yield name, model


def _is_xml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".opsa", ".mef")


def _compiled(source: Any, tol: float | None, place: str) -> Model:
    try:
        if tol is None:
            return source if isinstance(source, Model) else compile(source)
        policy = source._system.policy if isinstance(source, Model) else SOLVE_ONLY
        return Model(compile(source, tol=tol)._system.with_policy(policy))
    except ModelError as error:
        error.add_note(place)
        raise


def _source(path: Path, names: dict[str, object], name: str) -> object:
    if name not in names:
        usable = [other for other, value in names.items() if _is_source(value) or _is_script_function(value)]
        raise ArgumentError(f"{path} defines no {name!r}. {suggestion(name, usable)}")
    source, verb = names[name], "is"
    if callable(source) and not _is_source(source):
        if needed := _required_parameters(source):
            raise ArgumentError(
                f"{path}:{name} needs the arguments {listed(needed)}. Give them defaults, or add a line "
                f"such as `system = {name}(...)` to the file."
            )
        source, verb = source(), "returns"
    if not _is_source(source):
        raise ArgumentError(f"{path}:{name} {verb} {type(source).__name__}. It must be {_WHAT}.")
    return source


def _chosen(path: Path, names: dict[str, object]) -> str:
    for name in _CONVENTIONAL_NAMES:
        if _is_source(value := names.get(name)) or (
            _is_script_function(value) and not _required_parameters(value)
        ):
            return name
    public = {name: value for name, value in names.items() if not name.startswith("_")}
    candidates = _distinct({name: value for name, value in public.items() if _is_source(value)})
    functions = {
        name: value for name, value in public.items() if _is_script_function(value) and name != "main"
    }
    if not candidates:
        candidates = [name for name in functions if not _required_parameters(functions[name])] or list(
            functions
        )
    # A function may build the system from parts that stand outside it.
    parts = {name for name in candidates if isinstance(public[name], Block | Component | Event)}
    if builders := [name for name in functions if parts & _globals_read(functions[name])]:
        candidates = [
            name for name in candidates if not isinstance(public[name], Component | Event)
        ] + builders
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise ArgumentError(f"{path} defines no system. Outside its `__main__` block it needs {_WHAT}.")
    raise ArgumentError(
        f"{path} has several candidates: {listed(candidates, 20)}. Name one, as in {path}:{candidates[-1]}."
    )


def _distinct(found: dict[str, object]) -> list[str]:
    """The names of whole systems: no parts, no unfinished base classes, and one form of each."""
    found = {name: value for name, value in found.items() if not _is_imported_class(value)} or found
    # An object that has several names goes by the first.
    inside = {id(part) for value in found.values() for part in walk(value) if part is not value}
    first_names = {id(value): name for name, value in reversed(found.items()) if id(value) not in inside}
    wholes = {name: value for name, value in found.items() if name in first_names.values()}
    return [
        name
        for name, value in wholes.items()
        if not any(_is_step_towards(value, other) for other in wholes.values() if other is not value)
    ]


def _is_step_towards(source: object, other: object) -> bool:
    """Whether `other` was compiled from `source`, or derives from it and `source` is no different model."""
    other_class = other if isinstance(other, type) else type(other)
    is_base_class = isinstance(source, type) and issubclass(other_class, source)
    if isinstance(source, Model) or not (is_base_class or isinstance(other, Model)):
        return False
    if isinstance(other, Model) and (plant := other._system.plant):
        # Its joint states may be too many to compare.
        return plant.assembly is source or plant.assembly.parts == (source,)
    structure, other_structure = _structure(source), _structure(other)
    if structure is None or not len(structure.src):
        return is_base_class
    return (
        other_structure is not None
        and structure.timers == other_structure.timers
        and all(
            np.array_equal(getattr(structure, column), getattr(other_structure, column))
            for column in _COMPARED
        )
    )


def _structure(source: Any) -> Structure | None:
    try:
        return compile(source)._system.structure
    except RelgraphError:
        return None


def _is_source(value: object) -> bool:
    if isinstance(value, type):
        return issubclass(value, System) and value is not System
    return isinstance(value, _KINDS)


def _is_imported_class(value: object) -> bool:
    return isinstance(value, type) and value.__module__ != MODULE_NAME


def _is_script_function(value: object) -> TypeGuard[Callable[..., object]]:
    """Whether it is a function that the file defines, and does not just import."""
    return callable(value) and not isinstance(value, type) and getattr(value, "__module__", "") == MODULE_NAME


def _globals_read(function: Callable[..., object]) -> set[str]:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return set(code.co_names if code else ())


def _required_parameters(function: Callable[..., object]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return [
        parameter.name
        for parameter in parameters
        if parameter.default is parameter.empty and parameter.kind not in starred
    ]
