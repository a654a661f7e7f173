"""What those who combine independent items need to know of each: where it jumps, and whether it repeats."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.engines.operating_time.engine import solver_of
from relgraph.engines.operating_time.lowering import Lowered
from relgraph.errors import UnsupportedError
from relgraph.solvers.operating_time.outages import fixed_length
from relgraph.solvers.operating_time.precision import SAME_TIME, OutOfReach
from relgraph.solvers.operating_time.streams import Schedule

# Fixed times are taken as fractions with denominators up to this.
_DENOMINATOR = 10**6


class Timeline(NamedTuple):
    """Its curves bend at `kinks`. It fails and is restored at exact times, each with some chances."""

    kinks: Floats
    failures: tuple[Floats, Floats]
    repairs: tuple[Floats, Floats]
    edges: Floats  # panels that end at these miss no peak of a life
    scale: float  # the length of the shortest random pulse


def timeline(system: Compiled, model: Lowered, horizon: float) -> Timeline:
    """That of a line up to `horizon`."""
    stages = [stage for outage in model.line.outages for stage in outage]
    try:
        with np.errstate(all="ignore"):
            earnings = [model.earnings("failures"), model.earnings("repairs")]
            breaks, edges, (failures, repairs) = solver_of(system).instants(earnings, horizon)
            scale = min((stage.scale for stage in stages if stage.length is None), default=math.inf)
    except OutOfReach as reason:
        raise UnsupportedError(str(reason)) from None
    delays = np.concatenate([[0.0], *(stage.law._breaks() for stage in stages if stage.law is not None)])
    kinks = np.add.outer(np.concatenate([breaks, failures[0], repairs[0]]), np.unique(delays)).ravel()
    reached = [
        (times[kept], chances[kept])
        for times, chances in (failures, repairs)
        for kept in [times <= horizon * (1 + SAME_TIME)]
    ]
    return Timeline(np.unique(kinks[kinks < horizon]), reached[0], reached[1], edges[edges < horizon], scale)


def keeps_time(model: Lowered) -> tuple[bool, bool]:
    """Whether its chance of being down, and whether its outages, keep to a grid of times for ever.

    They do if replacements come at fixed operating times, and all outages have fixed lengths. The grid's span
    divides those of the repairs and of a cycle without any. Work of whole spans leaves the chance flat.
    """
    lengths = [length for outage in model.line.outages if (length := fixed_length(outage)) is not None]
    schedules = [stream for stream in model.line.streams if isinstance(stream, Schedule)]
    if not schedules or len(lengths) < len(model.line.outages):
        return False, False
    if len(model.plant.leaves) > 1 or len(schedules) > 1:
        return any(lengths), True
    *repairs, work, every = (
        Fraction(x).limit_denominator(_DENOMINATOR) for x in (*lengths, schedules[0].every)
    )
    unit = math.lcm(*(time.denominator for time in (*repairs, work, every)))
    span = math.gcd(*(int(time * unit) for time in (*repairs, every + work)))
    return bool(int(work * unit) % span), bool(work) or not any(repairs)
