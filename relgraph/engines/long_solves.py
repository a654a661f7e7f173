"""A long solve says so as it begins, with a quicker call, and shows its progress."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator

from relgraph._support.progress import progress, silenced
from relgraph._support.work import Meter, metered

# So much work is worth a notice.
_LONG = 5.0
# A forecast is for a fresh model. Work that was kept from earlier calls may end it sooner than this.
_BEGUN = 0.2
# The bar slows as it nears its end, since the work may be several times its forecast.
_STEEPNESS = 1.5

# A log and not a warning, since nothing is wrong: a program that makes errors of warnings must go on.
_LOG = logging.getLogger("relgraph")
# A study would repeat one notice for each of its models.
_ANNOUNCED: set[tuple[str | None, str]] = set()


@contextlib.contextmanager
def announcing(name: str | None, asked: str, expected: float, advice: Callable[[], str]) -> Iterator[None]:
    """While a measure of the model `name` is solved, with some `expected` work."""
    with progress(f"Solving {asked}") as show, silenced():

        def watch(meter: Meter) -> None:
            if meter.foreseen < _BEGUN:
                return
            total = max(expected if expected < math.inf else 0.0, meter.foreseen)
            if total > _LONG and (name, asked) not in _ANNOUNCED:
                _ANNOUNCED.add((name, asked))
                _LOG.warning(
                    "relgraph: solving %s may take %s. %s", asked, _duration(total, expected), advice()
                )
            show(-math.expm1(-_STEEPNESS * meter.spent / total))

        with metered(Meter(watch=watch)):
            yield


def _duration(total: float, expected: float) -> str:
    """Work that is past its forecast may grow further."""
    time = f"{float(f'{total:.1g}'):g} s" if total < 90 else f"{float(f'{total / 60:.1g}'):g} minutes"
    return f"about {time}" if total == expected else f"{time} or more"
