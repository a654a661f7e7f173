"""The report of `check()` for an assembly whose joint states are not listed."""

from relgraph.assembly.independence.decomposition import Decomposition
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import leaves_of, walk
from relgraph.errors import listed
from relgraph.graph.checks import Finding, Report


def outline(parts: Decomposition, reports: list[Report], name: str | None) -> Report:
    """From the reports of independent modules. The whole is irreducible and minimal if every module is."""
    modules = parts.modules
    lasting = list(
        dict.fromkeys(m.name for m, report in zip(modules, reports, strict=True) if not report.irreducible)
    )
    # A basic event is meant to last, as are the failures in most fault trees.
    constant = {module.name for module in modules if module.is_constant}
    changing = [name for name in lasting if name not in constant]
    clocks, kind = [clock for module in modules for clock in module.timed], parts.kind
    running = f"It is {kind}: timers run on across the jumps of other components, namely {listed(clocks)}."
    # A subsystem may be any graph, with mistakes of its own.
    inherited = [
        Finding(finding.code, finding.states, f"In {module.name!r}: {finding.message}", finding.remedy)
        for module, report in zip(modules, reports, strict=True)
        for finding in report.findings
        if module.plant is None
        and not finding.is_advice
        and finding.code not in ("reducible", "closed-class")
    ]
    return Report(
        name=name,
        size=parts.size,
        is_size_exact=all(report.is_size_exact for report in reports),
        kind=kind,
        reason=running if clocks else reports[0].reason,
        irreducible=not lasting,
        minimal=all(report.minimal for report in reports),
        findings=(*_reducible([] if parts.plant.is_fault_tree else changing), *inherited),
        notes=(
            "The components are independent. They were checked one by one, and their joint states were not.",
        ),
    )


def declaration_report(plant: Plant, size: int, kind: str) -> Report:
    """From the declaration alone. `size` is a lower bound."""
    lasting = [c.name for inner in plant.plants for c in inner.components if not inner.is_restored(c)]
    ageing = list(dict.fromkeys(timing.label for timing in plant.timings if timing.law._rate() is None))
    if ageing:
        reason = f"It is taken as general: the times of {listed(ageing)} are not exponential."
    elif plant.periods:
        reason = "It is general: it has calendars."
    else:
        reason = "It is Markov: every timer is exponential."
    return Report(
        name=plant.assembly.name,
        size=size,
        is_size_exact=False,
        kind=kind,
        reason=reason,
        irreducible=not lasting,
        minimal=True,
        findings=_reducible(lasting),
        notes=("Its states are too many to list, so only its declaration was checked.",),
    )


def dead_ends(plant: Plant) -> list[Finding]:
    """Parts of networks that lie on no path, as they do where the name of a node is mistyped."""
    findings = []
    for network in plant.networks:
        used = set(walk(network._logic()))
        if unused := [leaf.name for part in network.parts if part not in used for leaf in leaves_of(part)]:
            message = f"No path from {network.source!r} to {network.target!r} needs {listed(unused)}."
            remedy = "Check the names of the nodes that those are linked to."
            findings.append(Finding("dead-end", ("all working",), message, remedy))
    return findings


def _reducible(lasting: list[str]) -> tuple[Finding, ...]:
    message = f"The model is reducible. State 'all working' is left for good by way of {listed(lasting)}."
    remedy = "It is solved as it is. If every state should recur, give each component a repair."
    return (Finding("reducible", ("all working",), message, remedy),) if lasting else ()
