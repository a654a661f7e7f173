"""Work on a copy that is not known to have failed: a replacement by age or by date, or a test."""

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import WORKING, Edge, Machine, Mode, Role, Timer
from relgraph.assembly.options.base import Wording, price
from relgraph.dsl.policies import AgeReplacement, BlockReplacement, ProofTest
from relgraph.laws import law_faults

Policy = AgeReplacement | BlockReplacement


def work_faults(policy: Policy | ProofTest) -> list[str]:
    """What is wrong with its duration and its cost."""
    faults = [] if policy.duration is None else law_faults(policy.duration)
    return [f"duration: {fault}" for fault in faults] + number_faults("cost", policy.cost, "finite")


def work_words(policy: Policy | ProofTest, wording: Wording) -> str:
    """What follows the words for when it is due."""
    outage = f", down meanwhile: {wording.law(policy.duration)}" if policy.duration else ""
    return price(policy.cost, wording) + outage


def with_work(machine: Machine, policy: Policy) -> tuple[Machine, Edge]:
    """The machine with a mode for the work if that takes time, and the edge that begins the work."""
    begins = Edge(WORKING, machine.part, Role.PLANNED_STOP, cost=float(policy.cost), is_replacement=True)
    if policy.duration is None:
        return machine, begins
    done = Edge(WORKING, machine.part, Role.PLANNED_WORK, "maintained")
    work = Timer("maintenance", policy.duration, (done,), noun="planned work on {}")
    mode = Mode("in maintenance", False, (work,))
    return machine.adding(mode), begins._replace(dst=mode.name)
