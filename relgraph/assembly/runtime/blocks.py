"""The structure function: which blocks work, and what they deliver."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.state import Runtime, mark


def set_works(p: Runtime, node: int, works: int) -> None:
    """Say whether a leaf or a standby block works, and carry that up to the top."""
    if p.works[node] == works:
        return
    p.works[node], p.changed[0], p.steps[0], pending = works, node, 1 if works else -1, 1
    while pending:
        pending -= 1
        row, step = p.nodes[p.changed[pending]], p.steps[pending]
        p.run.has_news |= row.has_trigger
        if row.group >= 0:
            _note_group(p, row.group)
        for k in range(row.first_parent, row.stop_parent):
            above = p.links[k].to
            parent = p.nodes[above]
            if parent.kind == t.GATE:
                p.working_inputs[above] += step
                now = int(p.working_inputs[above] >= parent.needed) ^ parent.is_negated
            elif parent.kind == t.DIAGRAM:
                now = follow_diagram(p, above, p.links[k].detail)
            else:
                now = int(p.rule_holds(above))
            if now != p.works[above]:
                p.works[above], p.changed[pending], p.steps[pending] = now, above, 1 if now else -1
                pending += 1


def follow_diagram(p: Runtime, node: int, changed: int) -> int:
    """A diagram's verdict. Its path is followed anew from the changed input until it meets the old one."""
    row = p.nodes[node]
    count = row.stop_input - row.first_input
    for k in range(changed, count):
        branch = p.links[p.levels[row.owner + k].first_branch + p.path[row.owner + k]]
        below = branch.detail if p.works[p.links[row.first_input + k].to] else branch.to
        if below == p.path[row.owner + k + 1]:
            break
        p.path[row.owner + k + 1] = below
    return int(p.path[row.owner + count])


def _note_group(p: Runtime, group: int) -> None:
    row = p.groups[group]
    is_down = 1 - p.works[row.node]
    p.run.cost_rate += row.down_cost * (is_down - p.is_down[group])
    p.is_down[group] = is_down
    if row.stops:
        for unit in range(row.first_unit, row.stop_unit):
            mark(p, unit)


def output(p: Runtime, top: int) -> float:
    """What the system delivers. Each node's own output is left in `p.flow`."""
    for node in range(top + 1):
        row, flow = p.nodes[node], 0.0
        if not p.works[node]:
            flow = 0.0
        elif row.kind == t.LEAF:
            flow = p.modes[p.mode[row.owner]].capacity if p.duty[row.owner] == t.IN_SERVICE else 0.0
        elif row.is_negated:
            flow = row.capacity
        elif row.passes >= 0:
            flow = p.flow[row.passes]
        else:
            flow = 0.0 if row.adds else row.capacity
            for k in range(row.first_input, row.stop_input):
                inflow = p.flow[p.links[k].to]
                flow = flow + inflow if row.adds else min(flow, inflow)
        p.flow[node] = min(flow, row.capacity)
    return float(p.flow[top])
