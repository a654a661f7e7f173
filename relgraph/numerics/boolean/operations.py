"""Operations on a table of decision-diagram nodes, as loops over flat arrays of whole numbers.

Python runs them on lists while a diagram is small, and numba compiles the same functions for a large one.
They keep a stack instead of recursing, so no diagram is too deep for them.

Node n has its variable, low child, high child and the next node of its hash bucket at `nodes[4 * n]` onwards.
Nodes 0 and 1 are false and true, and children have lower numbers than their parents. A *program* has three
numbers for each instruction, whose result goes to the next register.
"""

from collections.abc import MutableSequence
from typing import TypeAlias

# A list in Python, and a flat NumPy array in compiled code.
Cells: TypeAlias = MutableSequence[int]

# The variable of the two terminal nodes, which comes after all others.
TERMINAL = 2**31 - 1
# The entries of `state`: nodes in use, the next instruction, steps that may yet be taken, and a flag.
USED, NEXT, STEPS_LEFT, IS_MONOTONE = range(4)
# The numbers on the stack for each operation that waits for another. In `if_then_else` they are f, g, h, the
# variable, the entry of the cache and the result for the low child. In `without` they are p, q, the family
# that is taken away next, an unused place, the entry of the cache and the result for the high child.
FRAME = 6
# In the last place of a frame: that result is yet to come, from one operation or from two in turn.
_PENDING, _PENDING_TWICE = -1, -2


def hashed(a: int, b: int, c: int) -> int:
    """A hash of three numbers below 2**31 that does not overflow 64 bits."""
    mixed = a * 1_000_000_007 + b * 1_610_612_741 + c * 805_306_457
    return mixed ^ (mixed >> 23)


def node_of(nodes: Cells, buckets: Cells, state: Cells, variable: int, low: int, high: int) -> int:
    """The one node with these contents, which is added if it is new; or -1 if the table is full."""
    bucket = hashed(variable, low, high) & (len(buckets) - 1)
    node: int = buckets[bucket]
    while node:
        if nodes[4 * node + 1] == low and nodes[4 * node + 2] == high and nodes[4 * node] == variable:
            return node
        node = nodes[4 * node + 3]
    node = state[USED]
    if 4 * node == len(nodes):
        return -1
    nodes[4 * node], nodes[4 * node + 1], nodes[4 * node + 2] = variable, low, high
    nodes[4 * node + 3], buckets[bucket] = buckets[bucket], node
    state[USED] = node + 1
    return node


def if_then_else(
    nodes: Cells, buckets: Cells, cache: Cells, stack: Cells, state: Cells, f: int, g: int, h: int
) -> int:
    """The diagram of `g if f else h`, or -1 if room or steps run out (Brace, Rudell and Bryant, 1990)."""
    top, mask = 0, len(cache) // 4 - 1
    while True:
        if f == g:
            g = 1
        if f == h:
            h = 0
        if f == 1 or g == h:
            found = g
        elif f == 0:
            found = h
        elif g == 1 and h == 0:
            found = f
        else:
            # "And" and "or" are symmetric, so their two forms share an entry of the cache.
            if h == 0 and g < f:
                f, g = g, f
            elif g == 1 and 1 < h < f:
                f, h = h, f
            entry = 4 * (hashed(f, g, h) & mask)
            if cache[entry] != f or cache[entry + 1] != g or cache[entry + 2] != h:
                state[STEPS_LEFT] -= 1
                if state[STEPS_LEFT] < 0:
                    return -1
                variable = min(nodes[4 * f], nodes[4 * g], nodes[4 * h])
                stack[top], stack[top + 1], stack[top + 2] = f, g, h
                stack[top + 3], stack[top + 4], stack[top + 5] = variable, entry, _PENDING
                top += FRAME
                f = nodes[4 * f + 1] if nodes[4 * f] == variable else f
                g = nodes[4 * g + 1] if nodes[4 * g] == variable else g
                h = nodes[4 * h + 1] if nodes[4 * h] == variable else h
                continue
            found = cache[entry + 3]
        while top and stack[top - 1] != _PENDING:
            top -= FRAME
            if found != stack[top + 5]:
                found = node_of(nodes, buckets, state, stack[top + 3], stack[top + 5], found)
                if found < 0:
                    return -1
            entry = stack[top + 4]
            cache[entry], cache[entry + 1], cache[entry + 2] = stack[top], stack[top + 1], stack[top + 2]
            cache[entry + 3] = found
        if not top:
            return found
        stack[top - 1] = found
        f, g, h, variable = stack[top - 6], stack[top - 5], stack[top - 4], stack[top - 3]
        f = nodes[4 * f + 2] if nodes[4 * f] == variable else f
        g = nodes[4 * g + 2] if nodes[4 * g] == variable else g
        h = nodes[4 * h + 2] if nodes[4 * h] == variable else h


def without(nodes: Cells, buckets: Cells, cache: Cells, stack: Cells, state: Cells, p: int, q: int) -> int:
    """The sets of family p that contain no set of family q, or -1 if room or steps run out (Rauzy, 1993).

    Families are zero-suppressed diagrams, in which no set contains another. For the minimal sets of a
    monotone function it is enough to leave out those that both have, which is far quicker.
    """
    top, mask, is_monotone = 0, len(cache) // 4 - 1, state[IS_MONOTONE]
    while True:
        while p > 1 and nodes[4 * q] < nodes[4 * p]:
            q = nodes[4 * q + 1]
        if p == q or (q == 1 and not is_monotone):
            found = 0
        elif q < 2 or p < 2:
            found = p
        else:
            entry = 4 * (hashed(p, q, 0) & mask)
            if cache[entry] != p or cache[entry + 1] != q:
                state[STEPS_LEFT] -= 1
                if state[STEPS_LEFT] < 0:
                    return -1
                # Sets with the variable are tested against those of q with it, and then those without it.
                is_shared = nodes[4 * q] == nodes[4 * p]
                stack[top], stack[top + 1], stack[top + 4] = p, q, entry
                stack[top + 2] = nodes[4 * q + 1] if is_shared else q
                stack[top + 5] = _PENDING_TWICE if is_shared and not is_monotone else _PENDING
                top += FRAME
                p, q = nodes[4 * p + 2], nodes[4 * q + 2] if is_shared else 0 if is_monotone else q
                continue
            found = cache[entry + 3]
        while top and stack[top - 1] >= 0:
            top -= FRAME
            if stack[top + 5]:
                found = node_of(nodes, buckets, state, nodes[4 * stack[top]], found, stack[top + 5])
                if found < 0:
                    return -1
            entry = stack[top + 4]
            cache[entry], cache[entry + 1], cache[entry + 3] = stack[top], stack[top + 1], found
        if not top:
            return found
        q = stack[top - 4]
        if stack[top - 1] == _PENDING_TWICE:
            stack[top - 1], p = _PENDING, found
        else:
            stack[top - 1], p = found, nodes[4 * stack[top - 6] + 1]


def run_choices(
    nodes: Cells, buckets: Cells, cache: Cells, stack: Cells, state: Cells, program: Cells, registers: Cells
) -> bool:
    """Carry out if-then-else instructions, which each name three registers. False if it has to stop."""
    first = len(registers) - len(program) // 3
    for k in range(state[NEXT], len(program) // 3):
        state[NEXT] = k
        f, g, h = registers[program[3 * k]], registers[program[3 * k + 1]], registers[program[3 * k + 2]]
        found = if_then_else(nodes, buckets, cache, stack, state, f, g, h)
        if found < 0:
            return False
        registers[first + k] = found
    return True


def run_minimal_sets(
    nodes: Cells, buckets: Cells, cache: Cells, stack: Cells, state: Cells, program: Cells, registers: Cells
) -> bool:
    """Give each node's minimal sets, from its variable and its children's sets. False if it has to stop."""
    first = len(registers) - len(program) // 3
    for k in range(state[NEXT], len(program) // 3):
        state[NEXT] = k
        low = registers[program[3 * k + 1]]
        high = without(nodes, buckets, cache, stack, state, registers[program[3 * k + 2]], low)
        found = node_of(nodes, buckets, state, program[3 * k], low, high) if high > 0 else low
        if high < 0 or found < 0:
            return False
        registers[first + k] = found
    return True


def collect(nodes: Cells, state: Cells, registers: Cells) -> None:
    """Keep only the nodes below the registers, and number them anew.

    The buckets must then be filled again.
    """
    for node in range(state[USED]):
        nodes[4 * node + 3] = 0
    for k in range(len(registers)):
        nodes[4 * registers[k] + 3] = 1
    for node in range(state[USED] - 1, 1, -1):
        if nodes[4 * node + 3]:
            nodes[4 * nodes[4 * node + 1] + 3] = nodes[4 * nodes[4 * node + 2] + 3] = 1
    # A node's last entry stays in its old place, where it gives the new number.
    nodes[3], nodes[7], used = 0, 1, 2
    for node in range(2, state[USED]):
        if nodes[4 * node + 3]:
            low, high = nodes[4 * nodes[4 * node + 1] + 3], nodes[4 * nodes[4 * node + 2] + 3]
            nodes[4 * used], nodes[4 * used + 1], nodes[4 * used + 2] = nodes[4 * node], low, high
            nodes[4 * node + 3] = used
            used += 1
    for k in range(len(registers)):
        registers[k] = nodes[4 * registers[k] + 3]
    state[USED] = used


def fill_buckets(nodes: Cells, buckets: Cells, state: Cells) -> None:
    """Put every node into the empty `buckets`."""
    for node in range(2, state[USED]):
        bucket = hashed(nodes[4 * node], nodes[4 * node + 1], nodes[4 * node + 2]) & (len(buckets) - 1)
        nodes[4 * node + 3], buckets[bucket] = buckets[bucket], node
