"""What leads where, in a graph given as a sparse matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Ints, Sparse

# With fewer links, SciPy's search for classes costs little more than its call.
_MANY_LINKS = 20_000


def reachable(links: Sparse, sources: Bools) -> Bools:
    """A mask of the nodes that stored entries of `links` lead to from the mask `sources`, those included."""
    links, first = links.tocsr(), np.flatnonzero(sources)
    count = len(sources)
    mask = np.zeros(count + 1, dtype=bool)
    if len(first) == 1:
        mask[csgraph.breadth_first_order(links, first[0], return_predecessors=False)] = True
    elif len(first):
        indices = np.append(links.indices, first.astype(links.indices.dtype))
        indptr = np.append(links.indptr, links.indptr.dtype.type(len(indices)))
        rooted = sparse.csr_array((np.ones(len(indices)), indices, indptr), shape=(count + 1, count + 1))
        mask[csgraph.breadth_first_order(rooted, count, return_predecessors=False)] = True
    return mask[:count]


def classes(links: Sparse) -> tuple[Ints, Bools]:
    """The communicating class of each node, and for each class whether it is closed."""
    count, label = _strong_components(links)
    closed = np.ones(count, dtype=bool)
    if count > 1:
        links = sparse.csr_array(links)
        source = np.repeat(label, np.diff(links.indptr))
        closed[source[source != label[links.indices]]] = False
    return label, closed


def ordered_classes(links: Sparse) -> Ints:
    """The communicating class of each node of a CSR array, numbered so that no link leads to a lower one."""
    count, label = _strong_components(links)
    # SciPy numbers a class when its search leaves it, which is after all those that it leads to.
    label = count - 1 - label
    if count > 1 and (np.repeat(label, np.diff(links.indptr)) > label[links.indices]).any():
        # That order is not documented. Without it, all nodes are solved as one class.
        label[:] = 0
    return np.asarray(label)


def descends(links: Sparse) -> bool:
    """Whether every node of a CSR array has links, and the first of each but node 0 is to a lower one."""
    if links.format != "csr" or not np.diff(links.indptr).all():
        return False
    return bool((links.indices[links.indptr[1:-1]] < np.arange(1, links.shape[0])).all())


def _strong_components(links: Sparse) -> tuple[int, Ints]:
    """If each node links to a lower one, all lead to the first, and a plain search can show one class."""
    size = links.shape[0]
    is_worth_a_search = links.nnz > _MANY_LINKS and descends(links)
    if is_worth_a_search and len(csgraph.breadth_first_order(links, 0, return_predecessors=False)) == size:
        return 1, np.zeros(size, dtype=np.int32)
    count, label = csgraph.connected_components(links, connection="strong")
    return count, label
