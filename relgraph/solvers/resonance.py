"""The highest frequency at which a process may still be ringing.

A nearly periodic process has a spectrum like a comb. A filter that stops below the first tooth sees a
flat curve, and refining it a little changes nothing. So the tooth is bounded beforehand, from each
transition's typical time and width.
"""

import numpy as np

from relgraph.arrays import Bools
from relgraph.kernel.process import Process

_LOG_FAINT = -32.0
_STEPS = 16


def ringing_frequency(process: Process, t: float, timed: Bools | None = None) -> float:
    """An upper bound on the frequency of any oscillation that is left at time t, or 0 if there is none.

    Periods outside the mask `timed` take no time.
    """
    jumps = process.jumps.tocoo()
    source = process.period_of[jumps.row]
    typical, width = (
        np.concatenate(part)[jumps.row] for part in zip(*(p.spreads for p in process.profiles), strict=True)
    )
    if timed is not None:
        typical, width = typical * timed[source], width * timed[source]
    chance = np.minimum(np.abs(jumps.data * process.totals[jumps.row]), 1)
    if not (typical[chance > 0] > 0).any():
        return 0.0
    shortest = max(typical[(chance > 0) & (typical > 0)].min() / 32, 1e-9 * t)
    cycle = t / 3 / 1.5 ** np.arange(max(np.log(t / 3 / shortest) / np.log(1.5), 0))
    # Several fixed times on a common step ring at that step, however long they are.
    step = np.array([np.diff(p.atom_times).min(initial=np.inf) for p in process.profiles])[source]
    quick = np.where(width == 0, np.minimum(typical, step), typical)[:, None] <= 2 * cycle
    typical, width = typical[:, None], width[:, None]
    gain = chance[:, None] * quick / np.hypot(1, 2 * np.pi * width / cycle)
    length = np.zeros((len(process.profiles), len(cycle)))
    np.maximum.at(length, source, np.minimum(typical, 2 * cycle) * (gain > 1e-3))
    possible = length.sum(axis=0) >= cycle / 2
    # A long, sharp delay can set a quick cycle going at any time, so that it has had no time to fade.
    delayed = ((typical > 2 * cycle) & (width < cycle) & (chance[:, None] > 0)).any(axis=0)
    rounds = np.where(delayed, _STEPS, t / cycle)
    gain, cycle, rounds = gain[:, possible], cycle[possible], rounds[possible]
    left = np.ones((len(process.profiles), len(cycle)))
    for _ in range(_STEPS if len(cycle) else 0):
        after = np.zeros_like(left)
        np.add.at(after, source, gain * left[jumps.col])
        left = after
    ringing = np.log(np.maximum(left.max(axis=0), 1e-300)) * rounds / _STEPS > _LOG_FAINT
    return float(2 * np.pi / cycle[ringing].min()) if ringing.any() else 0.0
