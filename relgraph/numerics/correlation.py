"""The integral of a weight against a function shifted along the time axis."""

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.work import spend
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import ORDER, Function, SingularPanel, gauss_nodes
from relgraph.numerics.table import Table, fraction_before

# A cap is cut at these fractions of its width, as the weight may be singular at the same point.
_CAP_CUTS = np.array([0, 1e-6, 1e-4, 3e-3, 0.03, 0.15, 0.45, 1])
# The work of one column at one node, which is mostly that of its distribution.
_WORK_OF_A_VALUE = 6e-8


@attrs.frozen(eq=False)
class Weight:
    """A function on [0, end] that is smooth between `cuts`, and jumps or bends at `breaks` at most.

    If it is a fit that is only good enough to integrate, `pointwise` gives it at single points.
    """

    function: Function
    cuts: Floats
    end: float = np.inf
    breaks: Floats = attrs.field(factory=lambda: np.zeros(0))
    pointwise: Function = attrs.field(default=attrs.Factory(lambda weight: weight.function, takes_self=True))


def correlate(weight: Weight, table: Table, shifts: Floats) -> Floats:
    """∫ weight(u) table(u + shift) du for each shift, column by column. Far tails keep their digits."""
    gaps = np.sort([end for cap in table.caps for end in (cap.origin, cap.origin + cap.width)])
    stops = table.tail_end(shifts)
    # The table's cuts move with the shift, and the weight's are fixed.
    moving, main = table.cuts, table.main_cuts()
    moving = np.union1d(moving[(moving >= main.min(initial=0)) & (moving <= stops.max(initial=0))], gaps)
    fixed = np.unique([0.0, *weight.cuts, *weight.breaks, min(weight.end, moving[-1])])
    result = np.zeros((len(shifts), len(table.total)))
    for cap in table.caps:
        result += _over_cap(weight, cap, shifts)
    for part in blocks(len(shifts), (len(moving) + len(fixed)) * ORDER * len(table.total)):
        shift = shifts[part, None]
        cuts = np.sort(np.hstack([moving - shift, np.broadcast_to(fixed, (len(shift), len(fixed)))]), axis=1)
        cuts = np.clip(cuts, 0, np.clip(stops[part, None] - shift, 0, weight.end))
        in_cap = gaps.searchsorted((cuts[:, 1:] + cuts[:, :-1]) / 2 + shift, side="right") % 2 == 1
        which, place = np.nonzero((np.diff(cuts, axis=1) > 0) & ~in_cap)
        if not len(which):
            continue
        low, high = cuts[which, place], cuts[which, place + 1]
        u, sizes = gauss_nodes(low, high)
        spend(_WORK_OF_A_VALUE * u.size * len(table.total))
        # Most panels lie between two fixed cuts, so the weight is evaluated on them once for all shifts.
        panel = np.minimum(fixed.searchsorted(low), len(fixed) - 2)
        whole = (fixed[panel] == low) & (fixed[panel + 1] == high)
        keys = np.where(whole, panel, len(fixed) + np.arange(len(low)))
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        weights = weight.function(u[first].ravel()).reshape(len(first), ORDER, -1)[same]
        values = table.function((u + shift[which]).ravel()).reshape(*u.shape, -1)
        # Rounding can leave a panel of no width on the very point where a density is infinite.
        products = weights * np.where(np.isinf(values), 0.0, values)
        np.add.at(result[part], which, np.einsum("pn,pnc->pc", sizes, products))
    return result


def _over_cap(weight: Weight, cap: SingularPanel, shifts: Floats) -> Floats:
    """The part of the integral that lies in a cap, where a density may be infinite."""
    ages = np.clip(np.sort(cap.width * _CAP_CUTS) + (cap.origin - shifts[:, None]), 0, weight.end)
    which, place = np.nonzero(np.diff(ages, axis=1) > 0)
    result = np.zeros((len(shifts), len(cap.mass)))
    if len(which):
        low, high, offset = ages[which, place], ages[which, place + 1], (cap.origin - shifts)[which]
        # Measured from the cap's origin, so that the first cut is exactly on it.
        at_zero = attrs.evolve(cap, origin=0.0)
        masses = cap.mass * (fraction_before(at_zero, high - offset) - fraction_before(at_zero, low - offset))
        np.add.at(result, which, weight.function((low + high) / 2) * masses)
    return result
