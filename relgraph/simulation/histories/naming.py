"""The jobs by which runs show their named states, and count the transitions that a caller names."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Ints
from relgraph.errors import UnsupportedError
from relgraph.graph.naming import Names, TransitionLike
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job
from relgraph.simulation.histories.followers import StateFollower, finder_of
from relgraph.simulation.subjects.subject import Subject
from relgraph.structure import Structure

# Up to this size the states of independent parts are named by a simulation.
_MOST_STATES_NAMED = 4096

_NO_EDGES = np.zeros(0, dtype=np.int32)
_SIDES = Structure(
    names=("up", "down"),
    up=np.array([True, False]),
    initial=np.array([1.0, 0.0]),
    cost=np.zeros(2),
    src=_NO_EDGES,
    dst=_NO_EDGES,
    rate=np.zeros(0),
    edge_cost=np.zeros(0),
    label=_NO_EDGES,
)


class View(NamedTuple):
    """The states that runs of `job` are seen in. `state_of` has the state of each number that they show."""

    names: Names
    job: Job
    state_of: Ints


def view_of(subject: Subject, job: Job, most_states: float = math.inf) -> View:
    """The listed states; or only "up" and "down", for an assembly with too many."""
    system = subject.system
    if subject.structure is not None:
        return View(system.names, attrs.evolve(job, shows=r.MODE), subject.state_of)
    assert system.plant is not None
    if system.decomposition is not None and not system.plant.crews:
        most_states = min(most_states, _MOST_STATES_NAMED)
    try:
        is_listed = system.fits(most_states)
    except UnsupportedError:
        is_listed = False
    if not is_listed:
        return View(Names(_SIDES, {}), job, np.arange(2))
    return View(system.names, _followed(subject, job, None), np.arange(system.unfolded.size))


def counting(subject: Subject, job: Job, transition: TransitionLike) -> Job:
    """The job that counts the firings of a transition."""
    system = subject.system
    is_a_name = isinstance(transition, str) and (
        "->" not in transition or transition in system.transition_names
    )
    if subject.structure is not None or is_a_name:
        return attrs.evolve(job, counted=subject.counted(transition))
    structure, edges, labels = system.unfolded, subject.tables.edges, subject.simulator.labels
    chosen = np.flatnonzero(system.names.edges(transition))
    pairs = set(zip(structure.src[chosen].tolist(), structure.dst[chosen].tolist(), strict=True))
    # An event that changes nothing is a loop only if the listing has it.
    loops = {
        (
            int(structure.src[edge]),
            structure.labels[structure.label[edge]] if structure.label[edge] >= 0 else None,
        )
        for edge in chosen[structure.src[chosen] == structure.dst[chosen]]
    }

    def counts(src: int, dst: int, edge: int) -> bool:
        if src != dst:
            return (src, dst) in pairs
        return (src, labels[edges[edge].label] if edges[edge].label >= 0 else None) in loops

    return _followed(subject, job, counts)


def _followed(subject: Subject, job: Job, counts: Callable[[int, int, int], bool] | None) -> Job:
    follower = functools.partial(StateFollower, finder_of(subject.system.listing, subject.tables), counts)
    return attrs.evolve(job, shows=r.LISTED_STATE, follower=follower)
