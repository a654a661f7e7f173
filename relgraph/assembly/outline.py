"""The report of `check()` for independent modules, made without generating their joint states."""

from relgraph.assembly.decomposition import Decomposition
from relgraph.errors import listed
from relgraph.graph.checks import Finding, Report, check


def outline(parts: Decomposition, name: str | None) -> Report:
    """The whole is irreducible if every module is, and has no jump that changes nothing."""
    modules = parts.modules
    own = [check(module.structure) for module in modules]
    lasting = [c for m, r in zip(modules, own, strict=True) if not r.irreducible for c in m.layout.names]
    clocks, kind = [clock for module in modules for clock in module.timed], parts.kind
    running = f"It is {kind}: timers run on across the jumps of other components, namely {listed(clocks)}."
    reducible = Finding(
        "reducible",
        ("all working",),
        f"The model is reducible. State 'all working' is left for good by way of {listed(lasting)}.",
        "It is solved as it is. If every state should recur, give each component a repair.",
    )
    return Report(
        name=name,
        size=parts.size,
        kind=kind,
        reason=running if clocks else own[0].reason,
        irreducible=not lasting,
        minimal=True,
        findings=(reducible,) if lasting else (),
        notes=(
            "The components are independent. They were checked one by one, and their joint states were not.",
        ),
    )
