"""Rate matrices that are hard in one way each, with long runs known in closed form."""

import functools

import numpy as np
from scipy import sparse

import relgraph as rg
from tests.support.large_models import UNITS_1979


def birth_death(births, deaths):
    """The rates, and the stationary distribution by detailed balance."""
    rates = sparse.diags_array([births, deaths], offsets=[1, -1], format="csr", dtype=float)
    steps = np.log(np.asarray(births, dtype=np.longdouble) / deaths)
    top = int(np.append(0, np.cumsum(steps)).argmax())
    logs = np.concatenate([-np.cumsum(steps[:top][::-1])[::-1], [0], np.cumsum(steps[top:])])
    return rates, (np.exp(logs) / np.exp(logs).sum()).astype(float)


def queue(size, birth, death):
    return birth_death(np.full(size - 1, float(birth)), np.full(size - 1, float(death)))


def two_wells(size, ratio):
    """A path that drifts towards both ends, and is three times as likely to be at the last."""
    outward = np.where(np.arange(size - 1) < size // 2, ratio, 1.0)
    births, deaths = outward.copy(), outward[::-1].copy()
    births[size // 2] *= 3
    return birth_death(births, deaths)


def independent(*chains):
    """Chains that run side by side. The last one's state changes fastest along the numbering."""
    rates = functools.reduce(lambda a, b: sparse.kronsum(b, a, format="csr"), (c[0] for c in chains))
    rates.eliminate_zeros()
    return sparse.csr_array(rates), functools.reduce(np.kron, (c[1] for c in chains))


def units(failures, repairs):
    return independent(*(queue(2, *pair) for pair in zip(failures, repairs, strict=True)))


def well_mixed(size, seed, cycles=5):
    """Random cycles through all states. Each carries one flow, so the chain balances irreversibly."""
    random = np.random.default_rng(seed)
    stationary = random.uniform(0.5, 2, size)
    tours = [random.permutation(size) for _ in range(cycles)]
    src, dst = np.concatenate(tours), np.concatenate([np.roll(tour, 1) for tour in tours])
    flows = np.repeat(random.uniform(0.5, 2, cycles), size)
    return sparse.csr_array(
        (flows / stationary[src], (src, dst)), shape=(size, size)
    ), stationary / stationary.sum()


def joined(chains, there, back):
    """Chains in a row, the last state of each linked to the first of the next by these rates."""
    rates = sparse.block_diag([chain[0] for chain in chains], format="coo")
    ends = np.cumsum([len(chain[1]) for chain in chains])[:-1]
    values = np.repeat([there, back], len(ends))
    links = sparse.coo_array((values, (np.append(ends - 1, ends), np.append(ends, ends - 1))), rates.shape)
    parts = [chains[0][1]]
    for _, stationary in chains[1:]:
        parts.append(stationary * (parts[-1][-1] * there / back / stationary[0]))
    stationary = np.concatenate(parts)
    return sparse.csr_array(rates + links), stationary / stationary.sum()


def ring(rates):
    size = len(rates)
    links = sparse.csr_array((rates, (np.arange(size), (np.arange(size) + 1) % size)))
    return links, (1 / rates) / (1 / rates).sum()


def plant_rates(n, m):
    """The rates of n units with two crews for those of lowest index, and whether at most m are down."""
    states, below = np.arange(2**n, dtype=np.int32), np.zeros(2**n, dtype=int)
    src, dst, rate = [], [], []
    for unit, repair in enumerate(np.geomspace(0.05, 4, n)):
        failed = (states >> unit) & 1 == 1
        for moving, value in ((~failed, 0.001 * (1 + unit / n)), (failed & (below < 2), repair)):
            src.append(states[moving])
            dst.append(states[moving] ^ (1 << unit))
            rate.append(np.full(len(src[-1]), value))
        below += failed
    return sparse.csr_array((np.concatenate(rate), (np.concatenate(src), np.concatenate(dst)))), below <= m


def generation_as_one_chain():
    """The test system of 1979 with all its 504,000 states, each a count of the failed units of every kind."""
    kinds, capacity = [], np.zeros(1)
    for count, power, life, repair in UNITS_1979:
        kinds.append(birth_death(np.arange(count, 0, -1) / life, np.arange(1, count + 1) / repair))
        capacity = np.add.outer(capacity, power * np.arange(count, -1, -1)).ravel()
    return rg.from_generator(independent(*kinds)[0], up=capacity >= 2850)


def worst_error(found, exact):
    """The largest relative error, where what is below 1e-280 counts as relative to that."""
    return float((np.abs(found - exact) / np.maximum(exact, 1e-280)).max())
