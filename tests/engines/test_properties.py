"""What must hold of any model, tried on seeded random ones."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relgraph as rg
from tests.support.models import model, random_regenerative, random_semi_markov

seeds = st.integers(0, 10**6)
TIMES = np.array([0.3, 4.0])


def random_model(seed):
    rng = np.random.default_rng(seed)
    states, transitions = random_regenerative(rng) if seed % 4 == 0 else random_semi_markov(rng)
    return model(states, *transitions)


def measures(solved, unit=1.0):
    """Long-run and time-dependent measures, with time counted in `unit`."""
    return [
        solved.availability(),
        solved.mttf() / unit,
        solved.mdt() / unit,
        solved.rocof() * unit,
        solved.cost_rate() * unit,
        *solved.availability(TIMES * unit),
        *solved.reliability(TIMES * unit),
        *solved.expected_cost(TIMES * unit),
    ]


def same(values):
    return pytest.approx(values, rel=2e-8, abs=2e-8, nan_ok=True)


@given(seeds)
def test_probabilities_sum_to_one(seed):
    solved = random_model(seed)
    chances = np.array(list(solved.state_probabilities([0, 0.7, 30, np.inf]).values()))
    assert chances.min() >= 0
    assert chances.sum(axis=0) == pytest.approx(1, abs=3e-8)
    assert solved.kernel.P.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert solved.reliability(TIMES) + solved.unreliability(TIMES) == pytest.approx(1, abs=2e-8)


@given(seeds)
@settings(max_examples=15)
def test_other_forms_of_a_model_change_nothing(seed):
    solved = random_model(seed)
    shuffled = nx.MultiDiGraph()
    shuffled.add_nodes_from(reversed(list(solved.graph.nodes(data=True))))
    shuffled.add_edges_from(reversed(list(solved.graph.edges(data=True))))
    renamed = nx.relabel_nodes(shuffled, {state: f"<{state}>" for state in shuffled})
    minimal, expected = solved.minimal(), measures(solved)
    assert minimal.check().minimal
    for other in (
        rg.compile(solved.graph),
        rg.compile(renamed),
        minimal,
        rg.compile(minimal.graph),
        solved.lumped(),
    ):
        assert measures(other) == same(expected)


@given(seeds)
@settings(max_examples=15)
def test_the_folded_kernel_alone_gives_the_long_run(seed):
    solved = random_model(4 * seed + 1)
    kernel = solved.minimal().kernel
    if np.isfinite(kernel.mean_sojourn).all() and solved.check().irreducible:
        equations = np.vstack([kernel.P.T - np.eye(len(kernel.P)), kernel.mean_sojourn])
        visits = np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]
        assert list(solved.state_probabilities().values()) == pytest.approx(
            visits * kernel.mean_sojourn, abs=1e-7
        )


@given(seeds, st.sampled_from([2.0**-30, 0.37, 1e9]))
@settings(max_examples=15)
def test_scaling_all_laws_scales_all_times(seed, factor):
    solved = random_model(seed)
    graph = nx.MultiDiGraph(solved.graph)
    for *_, edge in graph.edges(data=True):
        edge["law"] = edge["law"].scaled(factor)
    assert measures(rg.compile(graph), factor) == same(measures(solved))


@given(seeds)
@settings(max_examples=15)
def test_spells_have_the_long_run_means(seed):
    solved = random_model(seed)
    if solved.check().irreducible:
        means = [
            solved.up_time().mean(),
            solved.down_time().mean(),
            solved.cycle_time().mean(),
            solved.mttr(),
        ]
        assert means == pytest.approx([solved.mut(), solved.mdt(), solved.mtbf(), solved.mdt()], rel=1e-9)
