"""The share of the usual size and work that the present caller allows a solver."""

import contextlib
import contextvars
from collections.abc import Iterator

_SHARE = contextvars.ContextVar("allowance", default=1.0)


def allowed_share() -> float:
    """1, unless the caller is `hurried`."""
    return _SHARE.get()


@contextlib.contextmanager
def hurried(share: float) -> Iterator[None]:
    """Allow only a share, for a caller that would rather simulate than wait."""
    token = _SHARE.set(share)
    try:
        yield
    finally:
        _SHARE.reset(token)
