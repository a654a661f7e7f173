"""An order of elimination with little fill, by nested dissection (George, 1973).

A level of a breadth-first search cuts each part of the graph in two, and is eliminated after both halves.
"""

import itertools

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Ints, Sparse
from relgraph._support.work import spend

# A part this small is eliminated as one dense block, as cutting it would cost more than it saves.
_LEAF = 96
# Limits on memory: the side of one dense front, 0.5 GB, and the entries of all factors, 2 GB.
_WIDEST_FRONT = 8000
_MOST_ENTRIES = 250_000_000
# A node with this many times the mean degree is a hub.
_HUB = 10
# The work of a dissection, for each link.
_WORK_OF_A_LINK = 1e-6


@attrs.frozen(eq=False)
class Dissection:
    """Nodes renumbered by `order`, in blocks between `bounds`.

    `borders` has the later nodes that each block is linked to once all before it are eliminated.
    """

    order: Ints
    bounds: Ints
    borders: list[Ints]

    def _sizes(self) -> tuple[Ints, Ints]:
        return np.diff(self.bounds), np.array([len(border) for border in self.borders])

    @property
    def operations(self) -> float:
        """The arithmetic operations of the elimination."""
        size, border = self._sizes()
        return float((2.0 * size * (size**2 / 3 + size * border + border**2)).sum())

    @property
    def entries(self) -> int:
        """The numbers that its factors hold."""
        size, border = self._sizes()
        return int((size * (size + 2 * border)).sum())


def dissect(weights: Sparse) -> Dissection | None:
    """The dissection of the graph of `weights`, or None if its factors would not fit in memory."""
    spend(_WORK_OF_A_LINK * weights.nnz)
    links = sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
    links = sparse.csr_array(links + links.T)
    block = _blocks(links)
    if block is None:
        return None
    order = np.argsort(-block, kind="stable")
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(block[order])) + 1, [len(order)]])
    links = links[order][:, order]
    borders: list[Ints] = []
    inherited: dict[int, list[Ints]] = {}
    for index, (first, end) in enumerate(itertools.pairwise(bounds.tolist())):
        linked = links.indices[links.indptr[first] : links.indptr[end]]
        touched = np.concatenate([linked, *inherited.pop(index, [])])
        borders.append(np.unique(touched[touched >= end]))
        if end - first + len(borders[-1]) > _WIDEST_FRONT:
            return None
        if len(borders[-1]):
            inherited.setdefault(parent_block(bounds, borders[-1]), []).append(borders[-1])
    found = Dissection(order, bounds, borders)
    return found if found.entries <= _MOST_ENTRIES else None


def parent_block(bounds: Ints, border: Ints) -> int:
    """The block that takes over what is left of a block with this border."""
    return int(np.searchsorted(bounds, border[0], side="right")) - 1


def _blocks(links: Sparse) -> Ints | None:
    """The block of each node. Those with higher numbers are eliminated first."""
    size, degree = links.shape[0], np.diff(links.indptr)
    block = np.zeros(size, dtype=np.int64)
    # Hubs would put everything within two steps, so they stay in block 0.
    nodes = np.flatnonzero(degree <= _HUB * degree.mean())
    links, parent = links[nodes][:, nodes], np.zeros(len(nodes), dtype=np.int64)
    while len(nodes):
        part = csgraph.connected_components(links, connection="strong")[1]
        sizes = np.bincount(part)
        leaf = sizes[part] <= _LEAF
        cut = _middle_levels(links, part, sizes) & ~leaf
        if np.bincount(part[cut], minlength=1).max() > _WIDEST_FRONT:
            return None
        block[nodes[cut]] = block.max() + 1 + part[cut]
        block[nodes[leaf]] = block.max() + 1 + _packed(part, sizes, parent)[leaf]
        rest = np.flatnonzero(~leaf & ~cut)
        nodes, links, parent = nodes[rest], links[rest][:, rest], part[rest]
    return block


def _middle_levels(links: Sparse, part: Ints, sizes: Ints) -> Bools:
    """In each part, the nodes at the median distance from a remote one."""
    ends = np.cumsum(sizes)
    order = np.argsort(part, kind="stable")
    for _ in range(2):
        distance = csgraph.dijkstra(links, indices=order[ends - 1], unweighted=True, min_only=True)
        order = np.argsort(part * float(len(part)) + distance)
    return np.asarray(distance == distance[order[ends - 1 - sizes // 2]][part])


def _packed(part: Ints, sizes: Ints, parent: Ints) -> Ints:
    """The block of each node. Small parts of one parent are packed together, up to the size of a leaf."""
    parents = np.zeros(len(sizes), dtype=np.int64)
    parents[part] = parent
    order = np.argsort(parents, kind="stable")
    filled = np.cumsum(np.minimum(sizes[order], _LEAF)) // _LEAF
    packs = np.empty(len(sizes), dtype=np.int64)
    packs[order] = filled + parents[order]
    return np.asarray(packs[part])
