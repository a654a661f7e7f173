"""The memory in which a decision diagram is built, in Python or by compiled code, and its limits."""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from relgraph._support.arrays import Ints
from relgraph.numerics.boolean import operations
from relgraph.numerics.boolean.operations import FRAME, NEXT, STEPS_LEFT, TERMINAL, USED
from relgraph.numerics.jit import jitted

# With their hash table and cache, so many nodes take about 1 GB.
MOST_NODES = 2**25
# About a minute's work.
MOST_STEPS = 2**28
# Python does this many steps or instructions in the time that it takes to load the compiled code.
_STEPS_IN_PYTHON = 60_000
_LEAST_CAPACITY = 2**8
# A larger cache saves fewer steps than its misses of the processor's own cache cost.
_MOST_CACHED = 2**23
# From this size on, a full table drops the nodes that are no longer needed before it grows.
_WORTH_COLLECTING = 2**22
# The cache is as large as the table. If a table below `_ROOMY` is not full after so many steps for each of
# its places, the cache is forgetting results that are needed again, so both grow.
_STEPS_A_NODE, _ROOMY = 16, 2**20
_ENTRY_POINTS = ("run_choices", "run_minimal_sets", "collect", "fill_buckets")
TERMINALS = np.array([[TERMINAL, 0, 0], [TERMINAL, 1, 1]], dtype=np.int32)


class DiagramTooLarge(Exception):
    """A function has no diagram of a workable size."""

    def __init__(self, limit: str = f"{MOST_NODES:,} nodes, or about 1 GB") -> None:
        super().__init__(limit)


@functools.cache
def _compiled() -> SimpleNamespace:
    from numba.extending import register_jitable

    for helper in (operations.hashed, operations.node_of, operations.if_then_else, operations.without):
        register_jitable(_nrt=False)(helper)
    return SimpleNamespace(**{name: jitted(getattr(operations, name), _nrt=False) for name in _ENTRY_POINTS})


class Table:
    """A run of a `program`, which can be continued. Its first registers are the `nodes` given.

    `nodes` has a row of a variable and two children for each. The registers `wanted` are kept to the end.
    """

    def __init__(
        self,
        operation: str,
        nodes: Ints,
        program: Ints,
        wanted: Ints,
        variables: int,
        is_monotone: bool = False,
    ) -> None:
        self._operation, self._wanted, self._instructions = operation, wanted, program.reshape(-1, 3)
        size = len(nodes) + len(self._instructions)
        self._is_compiled = size > _STEPS_IN_PYTHON or bool(_compiled.cache_info().currsize)
        self.steps, self._collected_at = 0, -1
        self._state = self._array([len(nodes), 0, 0, is_monotone], np.int64)
        self._program = self._array(program.ravel())
        self._registers = self._array(np.pad(np.arange(len(nodes)), (0, len(self._instructions))))
        self._stack = self._array(np.zeros(FRAME * (variables + 2), dtype=np.int32))
        self._nodes = self._array(np.pad(nodes, ((0, 0), (0, 1))).ravel())
        self._resize(max(_LEAST_CAPACITY, 1 << (size - 1).bit_length()))

    def _array(self, values: ArrayLike, kind: DTypeLike = np.int32) -> Any:
        """An array for compiled code, or a list for Python, which indexes those faster."""
        array = np.ascontiguousarray(values, dtype=kind)
        return array if self._is_compiled else array.tolist()

    def _function(self, name: str) -> Callable[..., bool | None]:
        function: Callable[..., bool | None] = getattr(_compiled() if self._is_compiled else operations, name)
        return function

    def _resize(self, capacity: int) -> None:
        if capacity > MOST_NODES:
            raise DiagramTooLarge
        used, self._cache, self._buckets = 4 * self._state[USED], None, None
        nodes = np.zeros(4 * capacity, dtype=np.int32)
        nodes[:used] = self._nodes[:used]
        self._nodes, self._buckets = self._array(nodes), self._array(np.zeros(capacity, dtype=np.int32))
        self._cache = self._array(np.zeros(4 * min(capacity, _MOST_CACHED), dtype=np.int32))
        self._function("fill_buckets")(self._nodes, self._buckets, self._state)

    def run(self, until: int = MOST_STEPS) -> bool:
        """Go on until so many steps have been taken in all. True if the program is done."""
        while True:
            allowed = (until if self._is_compiled else min(until, _STEPS_IN_PYTHON)) - self.steps
            capacity = len(self._nodes) // 4
            if self._is_compiled and capacity < _ROOMY:
                allowed = min(allowed, _STEPS_A_NODE * capacity)
            self._state[STEPS_LEFT] = allowed
            memory = self._nodes, self._buckets, self._cache, self._stack, self._state
            is_done = self._function(self._operation)(*memory, self._program, self._registers)
            self.steps += allowed - max(int(self._state[STEPS_LEFT]), 0)
            if is_done:
                return True
            if self.steps >= MOST_STEPS:
                raise DiagramTooLarge(f"{MOST_STEPS:,} steps")
            if self._state[STEPS_LEFT] >= 0:
                self._make_room()
            elif self.steps >= until:
                return False
            elif self._is_compiled:
                self._resize(4 * capacity)
            else:
                self._compile()

    @property
    def progress(self) -> float:
        """The share of the instructions that are done."""
        return int(self._state[NEXT]) / max(len(self._instructions), 1)

    def _compile(self) -> None:
        self._is_compiled, self._state = True, np.array(self._state, dtype=np.int64)
        for name in ("_program", "_registers", "_stack", "_nodes", "_buckets", "_cache"):
            setattr(self, name, self._array(getattr(self, name)))

    def _make_room(self) -> None:
        capacity = len(self._nodes) // 4
        if capacity >= _WORTH_COLLECTING:
            # The first number of an instruction for minimal sets is a variable, and not a register.
            first_register = 1 if self._operation == "run_minimal_sets" else 0
            read = self._instructions[self._state[NEXT] :, first_register:]
            is_needed = np.zeros(len(self._registers), dtype=bool)
            is_needed[read], is_needed[self._wanted] = True, True
            self._registers[~is_needed] = 0
            self._function("collect")(self._nodes, self._state, self._registers)
            # The interrupted instruction starts again. The table must grow if it is still half full, or if
            # the same instruction filled it last time.
            has_room = self._state[USED] < capacity // 2 and self._state[NEXT] != self._collected_at
            self._collected_at = int(self._state[NEXT])
            self._resize(capacity if has_room else 2 * capacity)
        else:
            self._resize(4 * capacity if 4 * capacity <= _WORTH_COLLECTING else 2 * capacity)

    def result(self) -> tuple[Ints, Ints]:
        """The nodes below the wanted registers, and the node in each of those. This ends the table's use."""
        roots = self._array(np.asarray(self._registers)[self._wanted].ravel())
        self._function("collect")(self._nodes, self._state, roots)
        nodes = np.asarray(self._nodes[: 4 * self._state[USED]], dtype=np.int32).reshape(-1, 4)
        return nodes[:, :3].copy(), np.reshape(roots, self._wanted.shape).astype(np.int32)
