"""Run steps side by side on the cores that NumPy is allowed to use."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4  # each holds a chunk, so memory grows with their number


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield ``function(item)`` in order, with one BLAS thread for each worker."""
    allowed = min((lib["num_threads"] for lib in _blas().info()), default=_MOST_THREADS)
    n_threads = min(allowed, _MOST_THREADS)
    if n_threads == 1:
        yield from map(function, items)
        return
    with _blas().limit(limits=allowed // n_threads), ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 2 * n_threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
