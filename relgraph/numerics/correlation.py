"""The integral of a weight against a function shifted along the time axis."""

import attrs
import numpy as np

from relgraph.arrays import Floats
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import ORDER, Function, gauss_nodes
from relgraph.numerics.table import Table


@attrs.frozen(eq=False)
class Weight:
    """A function on [0, end] that is smooth between `cuts`, and jumps or bends at `breaks` at most."""

    function: Function
    cuts: Floats
    end: float = np.inf
    breaks: Floats = attrs.field(factory=lambda: np.zeros(0))


def correlate(weight: Weight, table: Table, shifts: Floats) -> Floats:
    """∫ weight(u) table(u + shift) du for each shift, column by column."""
    own = table.main_cuts()
    fixed = np.unique([0.0, *weight.cuts, *weight.breaks, min(weight.end, own[-1])])
    result = np.zeros((len(shifts), len(table.total)))
    for part in blocks(len(shifts), (len(own) + len(fixed)) * ORDER * len(table.total)):
        shift = shifts[part, None]
        cuts = np.sort(np.hstack([own - shift, np.broadcast_to(fixed, (len(shift), len(fixed)))]), axis=1)
        cuts = np.clip(cuts, 0, np.clip(own[-1] - shift, 0, weight.end))
        which, place = np.nonzero(np.diff(cuts, axis=1) > 0)
        if not len(which):
            continue
        low, high = cuts[which, place], cuts[which, place + 1]
        u, sizes = gauss_nodes(low, high)
        # Most panels are the weight's own, and the same for every shift.
        panel = np.minimum(fixed.searchsorted(low), len(fixed) - 2)
        whole = (fixed[panel] == low) & (fixed[panel + 1] == high)
        keys = np.where(whole, panel, len(fixed) + np.arange(len(low)))
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        weights = weight.function(u[first].ravel()).reshape(len(first), ORDER, -1)[same]
        products = weights * table.function((u + shift[which]).ravel()).reshape(*u.shape, -1)
        np.add.at(result[part], which, np.einsum("pn,pnc->pc", sizes, products))
    return result
