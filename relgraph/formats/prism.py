"""Write a Markov or phase-type model in the PRISM language, as a CTMC with one command for each state."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Sparse
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.findings import named
from relgraph.graph.phases import fully_expanded, has_phases
from relgraph.structure import Structure

# Limits on the states after expansion into phases, and on the edges, each of which is written as text.
_MOST_PHASES = 300_000
_MOST_EDGES = 5_000_000


@attrs.frozen(eq=False)
class _Ctmc:
    """A CTMC with one initial state. `reward` is the mean cost per unit time, jumps included."""

    rates: Sparse
    up: Bools
    reward: Floats
    initial: int


def to_prism(structure: Structure) -> str:
    """PRISM source with the labels "up" and "down", and the reward structure "cost" if there are costs.

    Names appear only in comments, quoted and with their line breaks escaped.
    """
    markov = _without_timers(structure)
    if len(markov.src) > _MOST_EDGES:
        raise UnsupportedError(
            f"The model has {len(markov.src):,} transitions, and to_prism() writes at most {_MOST_EDGES:,}. "
            "Try model.lumped().to_prism()."
        )
    chain = _started(markov)
    names = [*map(repr, markov.names), "the initial distribution, until its first jump"]
    lines = [
        f"// {structure.name or 'Model'!r}, written by relgraph.",
        *([f"// The unit of time is {structure.time_unit!r}."] if structure.time_unit else []),
        "ctmc",
        "",
        "module chain",
        f"  s : [0..{max(len(chain.up) - 1, 1)}] init {chain.initial};",
        f"  working : bool init {_truth(chain.up[chain.initial])};",
        "",
        *_commands(chain, names),
        "endmodule",
        "",
        'label "up" = working;',
        'label "down" = !working;',
    ]
    if structure.cost.any() or structure.edge_cost.any():
        rewards = [f"  s={s} : {float(chain.reward[s])!r};" for s in np.flatnonzero(chain.reward).tolist()]
        lines += ["", 'rewards "cost"', *(rewards or ["  true : 0;"]), "endrewards"]
    return "\n".join([*lines, ""])


def _without_timers(structure: Structure) -> Structure:
    if not structure.timers:
        return structure
    for state, paused in structure.paused.items():
        raise UnsupportedError(
            f"The clock {paused[0].clock!r} is paused in state {structure.names[state]!r}, which to_prism() "
            "cannot write. Declare its phases as states, or give it an exponential distribution."
        )
    timers = [timer for running in structure.timers.values() for timer in running]
    for timer in timers:
        if not has_phases(timer):
            varying = timer.law._phase_count() is not None
            raise UnsupportedError(
                f"Transition {structure.edge_name(timer.edges[0])!r} has the law {timer.law!r}"
                + (" with shares that depend on time" if varying else "")
                + ", which a PRISM CTMC cannot hold. to_prism() takes exponential laws, gamma laws of whole "
                "shape, PhaseType and mixtures of these, with constant shares."
            )
    phased = fully_expanded(structure, _MOST_PHASES)
    if phased is None:
        law = max((timer.law for timer in timers), key=lambda law: law._phase_count() or 0)
        raise UnsupportedError(
            f"The laws have too many phases for to_prism(), which makes at most {_MOST_PHASES:,} states of "
            f"them. The longest is {law!r}, with {law._phase_count():,}. Use laws with fewer phases."
        )
    return phased.structure


def _started(structure: Structure) -> _Ctmc:
    """PRISM has one initial state, so an initial distribution α gets a state that stands for it.

    That state is left at a rate Λ above those of α's states, by the flows α (Q + Λ I). Counting it as α,
    the distribution then solves p' = p Q from α exactly. α's states must all have one label.
    """
    reward = structure.cost + np.bincount(structure.src, structure.rate * structure.edge_cost, structure.size)
    rates, alpha, starts = structure.rates, structure.initial, np.flatnonzero(structure.initial)
    if len(starts) == 1:
        return _Ctmc(rates, structure.up, reward, int(starts[0]))
    up = structure.up[starts]
    if up.any() and not up.all():
        raise UnsupportedError(
            f"The model may start up or down, in {listed(named(structure, starts))}, but a PRISM CTMC has "
            "one initial state, with one label. Export it once for each start, and weight the results."
        )
    leaving = rates.sum(axis=1)
    speed = 2 * leaving[starts].max() or 1.0
    first = alpha @ rates + alpha * (speed - leaving)
    joined = sparse.vstack([rates, sparse.csr_array(first[None])], format="csr")
    return _Ctmc(joined, np.append(structure.up, up[0]), np.append(reward, alpha @ reward), structure.size)


def _commands(chain: _Ctmc, names: list[str]) -> Iterator[str]:
    """An absorbing state gets a loop, which changes nothing in a CTMC but spares it being a deadlock."""
    up, bounds = chain.up.tolist(), chain.rates.indptr.tolist()
    for state, works in enumerate(up):
        row = slice(bounds[state], bounds[state + 1])
        updates = [
            f"{rate!r} : (s'={dst})" + ("" if up[dst] == works else f" & (working'={_truth(up[dst])})")
            for dst, rate in zip(
                chain.rates.indices[row].tolist(), chain.rates.data[row].tolist(), strict=True
            )
        ]
        yield f"  // {names[state]}"
        yield f"  [] s={state} -> {' + '.join(updates) or '1 : true'};"


def _truth(value: object) -> str:
    return "true" if value else "false"
