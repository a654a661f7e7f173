"""A seed, and its independent random streams. A batch of runs has one, and can be replayed anywhere."""

from typing import Any, cast

import numpy as np

from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError

_WORDS_OF_A_STATE = 4


def as_seed(seed: int | np.random.Generator | None) -> int:
    """A seed as a whole number, drawn if there is none; or an error."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if not is_whole(seed) or seed < 0:
        raise ArgumentError(f"seed is {seed!r}. It must be a whole number, 0 or more, or None.")
    return int(seed)


def generator(seed: int, key: tuple[int, ...]) -> np.random.Generator:
    """One of the independent streams of a seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


class Substreams:
    """Numbered streams that follow from one generator. Each is the same however the others are used.

    With one for each law, two variants of a plant meet the same lives and repairs: common random numbers.
    They share one generator, whose state is exchanged, as making one for each of many laws would be slow.
    """

    def __init__(self, source: np.random.Generator, count: int) -> None:
        self._generator = np.random.Generator(np.random.SFC64(0))
        self._states = np.random.SFC64(source.integers(2**63, size=2)).random_raw((count, _WORDS_OF_A_STATE))
        self._present = -1

    def __getitem__(self, number: int) -> np.random.Generator:
        """The generator of a stream, which is valid until another is asked for."""
        if number != self._present:
            state = cast(dict[str, Any], self._generator.bit_generator.state)
            if self._present >= 0:
                self._states[self._present] = state["state"]["state"]
            state["state"]["state"], state["has_uint32"] = self._states[number], 0
            self._generator.bit_generator.state, self._present = state, number
        return self._generator
