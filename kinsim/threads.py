"""Working on several threads, and waiting for results, in a way that Ctrl-C can stop.

Importing polars makes the system resume a wait that Ctrl-C has interrupted, and Windows never interrupts one. So no
wait here is longer than a moment, and Python looks for the signal between them.
"""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from threading import Event, local
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_LONGEST_WAIT = 0.1  # seconds
_this_thread = local()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def first_finished(futures: Collection[Future[_Result]]) -> set[Future[_Result]]:
    """Wait until at least one of the futures is done, and return those that are."""
    while not (done := wait(futures, _LONGEST_WAIT, FIRST_COMPLETED).done):
        pass
    return done


def results_in_order(futures: Iterable[Future[_Result]]) -> Iterator[_Result]:
    """Each result in turn. If the caller stops early, the rest are cancelled."""
    waiting = deque(futures)
    try:
        while waiting:
            first_finished([waiting[0]])
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def in_threads(work: Callable[[_Item], _Result], items: Iterable[_Item], n_threads: int) -> Iterator[_Result]:
    """Like `map`. If the caller stops early, each thread ends at its next call of `stop_if_abandoned`.

    Work that is itself a part of such work stays on its own thread, as the others are busy.
    """
    if is_in_a_worker():
        yield from map(work, items)
        return

    def join_the_pool() -> None:
        _this_thread.pool, _this_thread.abandoned = pool, abandoned

    pool, abandoned = ThreadPoolExecutor(n_threads, initializer=join_the_pool), Event()
    try:
        yield from results_in_order(pool.submit(copy_context().run, work, item) for item in items)
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def with_idle_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Like `map`, within work under `in_threads`. Threads that have run out of their own work take some items."""
    if len(items) < 2 or not is_in_a_worker():
        return list(map(work, items))
    jobs = [partial(work, item) for item in items]
    offers = [_this_thread.pool.submit(lambda place: jobs[place](), place) for place in range(len(jobs))]
    not_taken = {place: jobs[place]() for place, offer in enumerate(offers) if offer.cancel()}
    results = [not_taken[place] if place in not_taken else offer.result() for place, offer in enumerate(offers)]
    jobs.clear()  # a cancelled offer stays in the queue, where it must not keep the work's arrays alive
    return results


def is_in_a_worker() -> bool:
    return hasattr(_this_thread, "abandoned")


def stop_if_abandoned() -> None:
    """Long work under `in_threads` calls this between its parts."""
    abandoned = getattr(_this_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError
