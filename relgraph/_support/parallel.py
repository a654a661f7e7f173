"""Apply one function to many items, here or on any `concurrent.futures.Executor`, with a progress bar."""

import atexit
import concurrent.futures as futures
import contextlib
import functools
import multiprocessing
import os
import pickle
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from relgraph._support.progress import progress, silenced
from relgraph._support.user_warnings import warn
from relgraph.errors import ArgumentError

# More threads than this would mostly wait for Python to draw their random times.
_MOST_THREADS = 4
# How often a wait is interrupted to update the progress bar.
_SECONDS_BETWEEN_LOOKS = 0.1
_thread = threading.local()

_Input = TypeVar("_Input")
_Result = TypeVar("_Result")
# The arguments of `_perform`: a function and its input, both pickled if they leave this process, and the path
# of the file that tells a worker to stop.
_Call: TypeAlias = tuple[Any, Any, str]


class ExecutorRefused(ArgumentError):
    """An executor takes no work, as after it was shut down."""


def require_executor(executor: object) -> None:
    """Refuse what is neither None nor an executor."""
    if hasattr(executor, "get_executor"):
        raise ArgumentError("executor is a Dask client. Give executor=client.get_executor().")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError(
            f"executor is {executor!r}. It must be a concurrent.futures.Executor, such as "
            "ProcessPoolExecutor(4), or None."
        )


def checkpoint(fraction: float) -> None:
    """Say from within an item what fraction of it is done. On a worker this stops work that was abandoned."""
    if listener := getattr(_thread, "listener", None):
        listener(fraction)


def mapped(
    function: Callable[[_Input], _Result],
    items: Sequence[_Input],
    executor: futures.Executor | None,
    label: str,
    lost: Callable[[Exception], _Result] | None = None,
) -> Generator[_Result, None, None]:
    """The result for each item, in order. `lost` gives one for an item that the executor fails to deliver."""
    with progress(label) as show:
        if executor is None:
            yield from _here(function, items, show)
        else:
            yield from _elsewhere(function, items, executor, show, lost)


def mapped_on_threads(
    function: Callable[[_Input], _Result], items: Sequence[_Input], label: str
) -> Generator[_Result, None, None]:
    """`mapped` on this machine's cores, for work that releases the GIL. A worker of a pool keeps to one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    is_worker = threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process()
    if is_worker or (count := min(cores, len(items), _MOST_THREADS)) < 2:
        yield from mapped(function, items, None, label)
        return
    with futures.ThreadPoolExecutor(count) as executor:
        yield from mapped(function, items, executor, label)


@contextlib.contextmanager
def watched(listener: Callable[[float], None]) -> Iterator[None]:
    """Call a function at each checkpoint of this thread, before any that was listening. It may raise."""
    outer = getattr(_thread, "listener", None)

    def both(fraction: float) -> None:
        listener(fraction)
        if outer:
            outer(0.0)

    with _listening(both):
        yield


@contextlib.contextmanager
def _listening(listener: Callable[[float], None]) -> Iterator[None]:
    before, _thread.listener = getattr(_thread, "listener", None), listener
    try:
        with silenced():
            yield
    finally:
        _thread.listener = before


def _here(
    function: Callable[[_Input], _Result], items: Sequence[_Input], show: Callable[[float], None]
) -> Iterator[_Result]:
    outer = getattr(_thread, "listener", None)

    def report(finished: int, fraction: float) -> None:
        show((finished + fraction) / len(items))
        if outer:
            outer(0.0)

    for finished, item in enumerate(items):
        with _listening(functools.partial(report, finished)):
            checkpoint(0.0)
            result = function(item)
        yield result


def _elsewhere(
    function: Callable[[_Input], _Result],
    items: Sequence[_Input],
    executor: futures.Executor,
    show: Callable[[float], None],
    lost: Callable[[Exception], _Result] | None,
) -> Iterator[_Result]:
    # An executor cannot cancel what has begun, so workers on this machine look out for this file.
    stop = Path(tempfile.gettempdir(), f"relgraph-stop-{uuid.uuid4().hex}")
    pack = (lambda value: value) if isinstance(executor, futures.ThreadPoolExecutor) else _Pickled
    work = pack(function)
    calls = [(work, pack(item), str(stop)) for item in items]
    waiting: deque[futures.Future[_Result]] = deque()
    finished: list[None] = []
    fallback = _FallbackWorker()

    def meanwhile() -> None:
        show(len(finished) / len(calls))
        checkpoint(0.0)

    try:
        for call in calls:
            waiting.append(_submitted(executor, call))
            waiting[-1].add_done_callback(lambda _: finished.append(None))
        for call in calls:
            try:
                result = fallback.result(waiting[0], call, meanwhile)
            except Exception as error:
                if lost is None:
                    raise
                result = lost(error)
            waiting.popleft()
            yield _opened(result)
    finally:
        if waiting:
            with contextlib.suppress(OSError):
                stop.touch(exist_ok=False)
                atexit.register(stop.unlink, missing_ok=True)
        for future in reversed(waiting):
            future.cancel()
        fallback.close()


def _submitted(executor: futures.Executor, call: _Call) -> futures.Future[Any]:
    try:
        return executor.submit(_perform, *call)
    except futures.BrokenExecutor as error:
        failed: futures.Future[Any] = futures.Future()
        failed.set_exception(error)
        return failed
    except Exception as error:
        raise ExecutorRefused(f"The executor takes no work: {error}. Give one that is running.") from error


def _awaited(future: futures.Future[_Result], meanwhile: Callable[[], None]) -> _Result:
    while not future.done():
        meanwhile()
        with contextlib.suppress(TimeoutError):
            future.exception(_SECONDS_BETWEEN_LOOKS)
    meanwhile()
    return future.result()


class _FallbackWorker:
    """Finishes the work of a pool that lost a worker. It is a process, as the work may be what killed it."""

    def __init__(self) -> None:
        self._pool: futures.Executor | None = None
        self._warned = False

    def result(self, future: futures.Future[_Result], call: _Call, meanwhile: Callable[[], None]) -> _Result:
        from concurrent.futures.process import BrokenProcessPool

        with contextlib.suppress(BrokenProcessPool):
            return _awaited(future, meanwhile)
        if not self._warned:
            self._warned = True
            warn("The process pool lost a worker and is broken. The rest is done in one new process.")
        self._pool = self._pool or futures.ProcessPoolExecutor(1)
        try:
            again: futures.Future[_Result] = self._pool.submit(_perform, *call)
            return _awaited(again, meanwhile)
        except BrokenProcessPool:
            self.close()
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None


class _Pickled:
    """A value pickled so that lambdas, and what a script or a notebook declares, travel too."""

    def __init__(self, value: object) -> None:
        from relgraph._support.pickling import dumps

        try:
            self.data = dumps(value)
        except Exception as error:
            raise ArgumentError(
                f"The work cannot be sent to another process: {error}. Keep open files, locks and the like "
                "out of your functions, or use a ThreadPoolExecutor."
            ) from error


def _opened(value: "_Result | _Pickled") -> _Result:
    opened: _Result = pickle.loads(value.data) if isinstance(value, _Pickled) else value
    return opened


def _perform(function: Callable[[object], object] | _Pickled, item: object, stop: str) -> Any:
    def stop_if_asked(fraction: float) -> None:
        if os.path.exists(stop):
            raise futures.CancelledError

    with _listening(stop_if_asked):
        checkpoint(0.0)
        opened: Callable[[object], object] = _opened(function)
        result = opened(_opened(item))
    return _Pickled(result) if isinstance(function, _Pickled) else result
