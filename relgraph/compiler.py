"""`compile`: from anything that describes a system to a `Model`."""

from __future__ import annotations

import math
from typing import TypeAlias

import networkx as nx
import numpy as np

from relgraph._support.protocols import NetworkxGraph
from relgraph._support.spellings import explained
from relgraph._support.user_warnings import warn
from relgraph._support.validation import is_number
from relgraph.assembly.checks.ages import doubts_of_ages
from relgraph.assembly.checks.dates import doubts_of_dates
from relgraph.assembly.checks.nesting import depth_faults
from relgraph.assembly.checks.validation import assembly_faults
from relgraph.assembly.plant import Plant, as_assembly, make_room_to_recurse
from relgraph.compiled import Compiled
from relgraph.dsl.components import Assembly, AssemblyPart, is_system
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.dsl.system import System, contents
from relgraph.errors import ArgumentError, ModelError
from relgraph.graph.build import build_graph
from relgraph.graph.rules import Explored
from relgraph.graph.validation import graph_faults, normalised
from relgraph.model import Model
from relgraph.policy import MOST_WORK, Policy, Simulates
from relgraph.simulation.options import Options
from relgraph.simulation.seeds import as_seed
from relgraph.structure import Structure

Compilable: TypeAlias = System | type[System] | Assembly | AssemblyPart | Structure | NetworkxGraph | Model

# Up to this many states are listed at once.
_STATES_TRIED = 500


@explained
def compile(
    source: Compilable,
    *,
    tol: float = 1e-8,
    simulate: bool = False,
    rtol: float = 0.01,
    seed: int | np.random.Generator | None = 0,
) -> Model:
    """Check a system and make a model of it.

    Parameters
    ----------
    source
        A `System` class or instance; an assembly, block or component; what `explore` or a ``from_...``
        function returns; a networkx graph with the attributes of `Model.graph`; or another model.
    tol
        The absolute error allowed in a time-dependent probability.
    simulate
        Whether each measure takes the quickest method that reaches `rtol`, be it a simulation. A solver that
        needs under about a second is still used at its full accuracy. Without it no measure simulates.
    rtol
        With `simulate`, the error allowed, as a fraction of a value or of a probability's small side. For a
        simulation it is the 95% half-width. A measure that does not reach it in a minute warns.
    seed
        With `simulate`, that of all its simulations. So the same call gives the same number again.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        Listing every mistake in the declaration.
    ArgumentError
        If `tol` or `rtol` is not between 0 and 1, or `seed` is no whole number from 0 up.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
    >>> rg.compile(rg.Assembly(pump, name="Station"))
    <Model Station: markov, 2 states>

    Twenty wearing pumps that share a crew are past every solver:

    >>> pumps = rg.Component("pump", life=rg.Weibull(shape=2, scale=900), repair=rg.Uniform(5, 15), count=20)
    >>> model = rg.compile(rg.Assembly(rg.KOutOfN(19, pumps), crews=1), simulate=True)
    >>> round(model.availability(), 2), model.curve("mean_availability", 5000).method
    (0.96, 'simulation')
    """
    if not is_number(tol) or not 0 < tol < 1:
        raise ArgumentError(f"tol is {tol!r}. It must be between 0 and 1, such as 1e-8.")
    if not isinstance(simulate, bool | np.bool_):
        raise ArgumentError(f"simulate is {simulate!r}. It must be True or False.")
    options, system = Options(rtol, seed), _checked(source, tol)
    if simulate:
        system.policy = Policy(
            simulates=Simulates.IF_QUICKER, rtol=float(options.rtol), seed=as_seed(seed), most_work=MOST_WORK
        )
    return Model(system)


def _checked(source: Compilable, tol: float) -> Compiled:
    if is_system(source):
        graph, names = build_graph(source)
        # The rule is kept for the report, as the graph has only its results.
        rules = [rule for rule in contents(source).declarations if isinstance(rule, GeometricRenewal)]
        return Compiled(graph, tol, names | dict.fromkeys(rules, "geometric renewal"))
    if isinstance(source, nx.Graph):
        graph = normalised(source)
        if faults := graph_faults(graph):
            raise ModelError(faults)
        return Compiled(graph, tol)
    if isinstance(source, Structure):
        return Compiled(source, tol, source.aliases if isinstance(source, Explored) else None)
    if isinstance(source, Assembly | AssemblyPart):
        return _assembled(as_assembly(source), tol)
    if isinstance(source, Model):
        return Compiled(source._system.source, tol, source._system.aliases)
    hint = " Call it with its parameters, and compile what it returns." if callable(source) else ""
    raise ModelError(f"Cannot compile {source!r}. Give a System, an assembly or a networkx graph.{hint}")


def _assembled(assembly: Assembly, tol: float) -> Compiled:
    if faults := depth_faults(assembly):
        raise ModelError(faults)
    make_room_to_recurse(assembly)
    if faults := assembly_faults(assembly):
        raise ModelError(faults)
    plant = Plant(assembly)
    for doubt in dict.fromkeys([*doubts_of_ages(plant), *doubts_of_dates(plant)]):
        warn(doubt)
    system = Compiled(plant, tol)
    # Some mistakes show only in a state, or in a new system's output. They are found now if that is quick.
    if system.demand is not None and not 0 < system.demand < math.inf:
        raise ModelError(
            f"Assembly: the output of the new system is {system.demand:g}, so it cannot stand for the "
            "demand. Give every part that works side by side with others a capacity, or give demand=."
        )
    # Building the diagram of a rule tries it on every state, as listing the states does.
    is_in_parts = system.is_solved_in_parts if assembly.up else system.decomposition is not None
    if not is_in_parts:
        system.fits(_STATES_TRIED)
    return system
