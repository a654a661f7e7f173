"""Which plants have a `Lifetime`."""

from collections import Counter

from relgraph.assembly.independence.series import in_series
from relgraph.assembly.machine import Role, Timer
from relgraph.assembly.plant import Plant
from relgraph.assembly.shapes import Item, fails_for_good
from relgraph.compiled import Compiled
from relgraph.dsl.components import Component, width_of
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.engines.first_outage.item import CompetingLives, ReplacedLives
from relgraph.engines.first_outage.lifetime import Lifetime
from relgraph.engines.first_outage.pair import Branch, Loaded, OneToSpare, Spare
from relgraph.engines.operating_time.lowering import items_of, law_of, schedule_of
from relgraph.laws import Law
from relgraph.laws.remaining import remaining

# Each different part of a block is a branch, with the lives of all the others.
_MOST_PARTS = 12


def lifetime_of(system: Compiled) -> Lifetime | None:
    """None also for a plant whose listed states give the same with no more work."""
    plant = system.plant
    if plant is None or not any(machine.has_ages for machine in plant.machines.values()):
        return None
    if len(plant.leaves) == 1 == plant.leaves[0].count and (items := items_of(plant)):
        return _of_an_item(plant, *items.popitem())
    block, *others = in_series(plant.assembly)
    if (
        others
        or plant.assembly.up is not None
        or plant.assembly.common_cause
        or not plant.obstacle_to_listing
    ):
        return None
    if not isinstance(block, Standby | LoadSharing) or width_of(block) > _MOST_PARTS:
        return None
    parts = [
        part for part in block.parts if isinstance(part, Component) and fails_for_good(plant.machines[part])
    ]
    if len(set(parts)) < len(block.parts) or any(len(timing.law._atoms()[0]) for timing in plant.timings):
        return None
    copies = [(part, copy) for part in parts for copy in range(int(part.count))]
    return (
        _of_a_standby(plant, block, copies)
        if isinstance(block, Standby)
        else _of_a_load(plant, block, copies)
    )


def _left(plant: Plant, part: Component, copy: int = 0) -> list[Law]:
    """What is left of each life of a copy."""
    machine = plant.machines[part]
    return [remaining(law_of(plant, life), machine.age_of(life.name, copy)) for life in machine.lives]


def _of_an_item(plant: Plant, part: Component, item: Item) -> Lifetime:
    schedule = schedule_of(plant, plant.machines[part], item.due)
    if schedule is None or item.replacement is None:
        return CompetingLives(_left(plant, part))
    new = [law_of(plant, life) for life in item.lives]
    return ReplacedLives(_left(plant, part), new, schedule, stops=bool(item.outages[item.replacement]))


def _of_a_standby(plant: Plant, block: Standby, copies: list[tuple[Component, int]]) -> Lifetime | None:
    if len(copies) != 2 or block.running != 1 or block.rotate is not None:
        return None
    machine, copy = plant.machines[copies[1][0]], copies[1][1]
    dormant: list[Timer] = [timer for timer in machine.timers if timer.role is Role.DORMANT_FAILURE]
    if len(machine.lives) > 1 or [timer.carries for timer in dormant] != [machine.lives[0].name]:
        return None
    (life,), running = machine.lives, CompetingLives(_left(plant, *copies[0]))
    spare = Spare(
        law_of(plant, life), law_of(plant, dormant[0]), machine.age_of(life.name, copy), block.switch
    )
    return OneToSpare(running, [Branch(running, 1, spare)], _left(plant, *copies[1]))


def _of_a_load(plant: Plant, block: LoadSharing, copies: list[tuple[Component, int]]) -> Lifetime | None:
    count, lives = len(copies), [_left(plant, part, copy) for part, copy in copies]
    intact = CompetingLives([law for laws in lives for law in laws])
    if block.k != count - 1:
        return intact if block.k == count else None
    kinds = [
        (part, [plant.machines[part].age_of(name, copy) for name, _ in plant.machines[part].ages])
        for part, copy in copies
    ]
    branches = []
    for first, like in Counter(kinds.index(kind) for kind in kinds).items():
        others = CompetingLives([law for laws in lives[:first] + lives[first + 1 :] for law in laws])
        loaded = Loaded(others, (count / (count - 1)) ** block.exponent)
        branches.append(Branch(CompetingLives(lives[first]), like, loaded))
    return OneToSpare(intact, branches)
