"""A seed, and its independent random streams. A batch of runs has one, and can be replayed anywhere."""

import numpy as np

from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError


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
