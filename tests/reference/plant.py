"""The description of a plant. The fields are those of the manual's declarations.

Descriptions compare by identity: the same object in two places is one piece of equipment, or one store.
"""

from dataclasses import dataclass

from tests.reference.laws import Law

description = dataclass(frozen=True, eq=False)


@description
class AgeReplacement:
    age: float
    duration: Law | None = None
    cost: float = 0


@description
class BlockReplacement:
    every: float
    duration: Law | None = None
    cost: float = 0
    first: float | None = None
    staggered: bool = False


@description
class ProofTest:
    every: float
    first: float | None = None
    staggered: bool = False
    coverage: float = 1
    full_every: float | None = None
    cost: float = 0
    duration: Law | None = None


@description
class Stock:
    size: int
    lead_time: Law
    cost: float = 0


@description
class GeometricRenewal:
    a: float
    b: float
    N: int
    replacement_time: Law | None = None
    replacement_cost: float = 0


@description
class Kijima:
    q: float
    type: int = 1


@description
class MinimalRepair:
    q, type = 1, 1


@description
class FailureMode:
    name: str
    life: Law
    repair: Law | None = None
    delay: Law | None = None
    cost: float | None = None
    spares: Stock | None = None


@description
class Component:
    name: str
    life: Law | None
    repair: Law | None = None
    count: int = 1
    cost: float = 0
    maintenance: AgeReplacement | BlockReplacement | None = None
    test: ProofTest | None = None
    spares: Stock | None = None
    renewal: GeometricRenewal | Kijima | MinimalRepair | None = None
    capacity: float | None = None
    delay: Law | None = None
    modes: tuple | None = None
    # A number, a tuple with one for each copy, or a dict by the name of a mode.
    age: float | tuple | dict | None = None


@description
class Series:
    parts: tuple


@description
class Parallel:
    parts: tuple


@description
class KOutOfN:
    k: int
    parts: tuple


@description
class Standby:
    parts: tuple
    dormant: Law | None = None
    switch: float = 1.0
    running: int = 1
    keeps_age: bool = False
    rotate: float | None = None


@description
class LoadSharing:
    k: int
    parts: tuple
    exponent: float = 1


@description
class CommonCause:
    law: Law
    components: tuple


@description
class BetaFactor:
    beta: float
    components: tuple


@description
class Plant:
    """Its parts in series."""

    parts: tuple
    crews: int | None = None
    discipline: str = "fifo"
    common_cause: tuple = ()
    down_cost: float = 0
    stop_when_down: bool = False
    demand: float | None = None


@description
class Subsystem:
    name: str
    source: Plant
    count: int = 1
    capacity: float | None = None
