"""Large stocks, wide networks, outputs of 0 and infinity, and a disk that cannot be written to."""

import math
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from numba.core import caching
from scipy import special

import relgraph as rg
from relgraph.numerics.boolean import construction
from relgraph.solvers.timers import substitution
from tests.support.assertions import close


def stocked(size, lead_time):
    stock = rg.Stock(size, lead_time=lead_time)
    return rg.compile(
        rg.Component("pump", life=rg.Exponential(mean=1), repair=rg.Deterministic(0), spares=stock)
    )


@pytest.mark.parametrize("size", [3, 300])
def test_an_exponential_stock_is_erlangs_loss_system(size):
    orders = np.arange(size + 2)
    terms = orders * math.log(size) - special.gammaln(orders + 1)
    assert stocked(size, rg.Exponential(mean=size)).unavailability() == close(special.softmax(terms)[-1])


def test_the_names_of_states_count_the_orders():
    assert "2 x spare for pump on order" in stocked(3, rg.Exponential(mean=3)).states


def test_a_large_stock_with_other_lead_times_is_refused_without_listing_it():
    model = stocked(2500, rg.LogNormal(mu=5, sigma=0.5))
    with pytest.raises(rg.UnsupportedError, match=r"model\.estimate"):
        model.unavailability()
    assert model._system.counted is None


def grid(rows, columns):
    graph = nx.grid_2d_graph(rows, columns)
    for number, link in enumerate(graph.edges):
        graph.edges[link]["part"] = rg.Event(f"link {number}", probability=0.1)
    return rg.Network(graph, source=(0, 0), target=(rows - 1, columns - 1))


def test_a_wide_grid_is_refused_after_the_first_round(monkeypatch):
    monkeypatch.setattr(construction, "_ROUNDS", ((2**12, 2**8), (2**13, 2**8)))
    model = rg.compile(grid(10, 10))
    with pytest.raises(rg.UnsupportedError, match=r"4,096 steps for a network .* wide.*model\.estimate"):
        model.availability()
    with pytest.raises(rg.UnsupportedError, match="4,096 steps for a network"):
        model.cut_sets()


def test_the_width_of_a_grid_is_its_shorter_side():
    assert not grid(9, 9)._is_wide()
    assert not grid(4, 40)._is_wide()


def test_a_grid_of_one_way_links_does_not_thrash_the_cache(monkeypatch):
    monkeypatch.setattr(construction, "_ROUNDS", ((2**22, 1),))
    side, graph = 8, nx.DiGraph()
    for number, link in enumerate(nx.grid_2d_graph(side, side).edges):
        graph.add_edge(*link, part=rg.Event(f"link {number}", probability=0.1))
    # Node by node, the chance of each set of columns whose latest node is reached.
    chances = {frozenset([0]): 1.0}
    for _, column in sorted(graph)[1:]:
        before, chances = chances, defaultdict(float)
        for reached, chance in before.items():
            missed = 0.1 ** len(reached & {column - 1, column})
            chances[reached | {column}] += chance * (1 - missed)
            chances[reached - {column}] += chance * missed
    expected = sum(chance for reached, chance in chances.items() if side - 1 in reached)
    assert rg.compile(rg.Network(graph, source=min(graph), target=max(graph))).availability() == close(
        expected
    )


def unit(capacity):
    up, down = rg.State("up", up=True, capacity=capacity), rg.State("down", up=False)
    return rg.System(
        rg.Transition(up, down, rg.Exponential(mean=9)), rg.Transition(down, up, rg.Exponential(mean=1))
    )


@pytest.mark.parametrize(("capacity", "produced"), [(0, 0), (math.inf, 0.9)])
def test_a_default_demand_of_nothing_or_infinity_is_refused_and_a_stated_one_is_met(capacity, produced):
    model = rg.compile(unit(capacity))
    for ask in (model.production_availability, model.mean_production_availability):
        with pytest.raises(rg.UnsupportedError, match=f"new system, which is {capacity}.*demand="):
            ask(5)
    assert model.availability() == rg.compile(model.graph).availability() == close(0.9)
    assert model.capacity_probabilities()[capacity] == close(0.9 if capacity else 1)
    plant = rg.Subsystem("plant", model)
    with pytest.raises(rg.ModelError, match=f"new system is {capacity}.*demand="):
        rg.compile(plant)
    assert rg.compile(rg.Assembly(plant, demand=5)).production_availability() == close(produced)


@pytest.mark.parametrize(("capacities", "produced"), [((0, 0), 0), ((4, None), 0.4 * 0.99**5 + 0.6 * 0.9**5)])
def test_a_subsystem_may_deliver_nothing_or_be_no_limit(capacities, produced):
    life, repair = rg.Exponential(mean=9), rg.Exponential(mean=1)
    pair = [rg.Component(f"pump {k}", life=life, repair=repair, capacity=c) for k, c in enumerate(capacities)]
    plant = rg.Assembly(rg.Series(rg.Subsystem("pair", rg.Parallel(pair), count=5)), demand=10)
    assert rg.compile(plant).production_availability() == close(produced)


def test_a_loop_is_compiled_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    # Permissions would not stop root.
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    vector, none, bounds = np.array([6j, 1]), np.zeros(0), np.zeros(3, dtype=int)
    feeds = np.array([0, 0, 1]), np.array([0]), np.array([2.0])
    substitution._compiled.__wrapped__()(vector, np.array([0.5, 1]), *feeds, bounds, bounds[:0], none, none)
    assert vector.tolist() == [3j, 1 + 6j]
