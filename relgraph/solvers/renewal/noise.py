"""How far absolute errors in the kernel can move a curve.

Give each column its integral up to t, and add up the rewards of all short histories without regard to
their timing. That sum is about the total reward by t, and its first-order change under the errors shows
which of them matter: a poorly known repair does not spoil the chance of a first failure.
"""

import numpy as np

from relgraph._support.arrays import Floats, Sparse
from relgraph.kernel.process import Process
from relgraph.numerics.fourier import blocks
from relgraph.solvers.solution import Mode

# A rate at t may be this many times its mean over [0, t], as a steep power is.
_PEAK = 30


def noise_error(process: Process, rewards: Sparse, t: Floats, values: Floats, mode: Mode) -> Floats:
    """The error of `values`, the rates or totals of `rewards` at times `t`, due to the profiles' noise."""
    error = np.zeros(values.shape)
    if all(profile.noise is None for profile in process.profiles):
        return error
    rewards, size = abs(rewards), np.nan_to_num(np.abs(values), posinf=0)
    for part in blocks(len(t), len(process.period_of)):
        total, change = _rough_totals(process, rewards, t[part])
        fraction = np.minimum(np.divide(change, total, out=np.zeros_like(total), where=total > 0), 1)
        if mode is Mode.RATE:
            change = _PEAK * change / np.where(t[part] > 0, t[part], np.inf)[:, None]
        # An exact 0 among histories that do earn says that they cannot be over by t.
        error[part] = np.maximum(fraction * size[part], change * ((size[part] > 0) | (total == 0)))
    if mode is Mode.RATE:
        for period in np.flatnonzero(process.start).tolist():
            if noise := process.profiles[period].noise:
                with np.errstate(all="ignore"):
                    error += abs(process.start[period]) * noise.at(t) @ rewards[process.columns_of(period)]
    return error


def _rough_totals(process: Process, rewards: Sparse, t: Floats) -> tuple[Floats, Floats]:
    """The rewards of histories just long enough to reach every period, and their change under the noise."""
    known = {
        id(p): (np.abs(p.integral_to(t)), p.noise.up_to(t) if p.noise else np.zeros((len(t), p.columns)))
        for p in {id(p): p for p in process.profiles}.values()
    }
    mass, noise = (np.hstack([known[id(p)][k] for p in process.profiles]) for k in (0, 1))
    jumps, source = abs(process.jumps), process.period_of
    visits = np.tile(np.abs(process.start), (len(t), 1))
    moved, total, change = np.zeros_like(visits), np.zeros_like(mass), np.zeros_like(mass)
    for _ in range(len(process.profiles) + 1):
        flow, shift = visits[:, source] * mass, moved[:, source] * (mass + noise) + visits[:, source] * noise
        total, change = total + flow, change + shift
        visits, moved = flow @ jumps, shift @ jumps
    return np.asarray(total @ rewards), np.asarray(change @ rewards)
